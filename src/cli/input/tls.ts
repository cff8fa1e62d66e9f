import { InvalidInputError } from '../../base/errors.ts';
import type { ListenOptions } from '../../database/types.ts';
import { readText } from './read-text.ts';

const maxPemBytes = 1 << 20;

export async function readTls(
  { tlsCert, tlsKey }: { tlsCert?: string; tlsKey?: string },
  signal: AbortSignal,
): Promise<ListenOptions['tls']> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined)
    throw new InvalidInputError('--tls-cert and --tls-key go together. Give both, or neither.');
  return {
    cert: await readText(tlsCert, maxPemBytes, signal),
    key: await readText(tlsKey, maxPemBytes, signal),
  };
}
