// A command may run in another process, so what an address needs from the environment is added here.
import type { S3Options } from '../../database/types.ts';
import { s3OptionsIn } from '../../sync/mailbox/s3-options.ts';

export interface Target {
  address: string;
  s3?: S3Options;
}

export function targetOf(address: string): Target {
  if (/^s3:/i.test(address)) return { address, s3: s3OptionsIn(process.env) };
  const token = process.env.QUORATE_RELAY_TOKEN?.trim();
  const lacksToken = token && !address.includes('@');
  return {
    address: lacksToken
      ? address.replace(/^relays?:\/\//i, (scheme) => `${scheme}${token}@`)
      : address,
  };
}
