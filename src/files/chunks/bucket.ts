import { InvalidInputError, UnreachableError } from '../../base/errors.ts';
import { S3Mailbox } from '../../sync/mailbox/s3.ts';
import { s3OptionsIn } from '../../sync/mailbox/s3-options.ts';
import { parseMailboxAddress } from '../../sync/mailbox-address.ts';
import type { RemotePacks } from './packs.ts';

/** Each member has a folder of its own there, as each deletes what it no longer needs. */
export function bucketAddressFor(address: string, member: string): string {
  if (!/^s3:/i.test(address))
    throw new InvalidInputError(
      'Chunks can live in a bucket, as in s3://BUCKET/PREFIX, or "local".',
    );
  parseMailboxAddress(address);
  const [place = '', query] = address.split('?');
  return `${place.replace(/\/+$/, '')}/chunks-${member}${query ? `?${query}` : ''}`;
}

/** The keys come from the environment, as for a mailbox. */
export async function openBucket(address: string): Promise<RemotePacks> {
  const place = parseMailboxAddress(address);
  if (place.kind !== 'bucket') throw new InvalidInputError(`${address} is not a bucket.`);
  const options = s3OptionsIn(process.env);
  const closing = new AbortController();
  const bucket = await S3Mailbox.open(
    place,
    {
      ...options,
      endpoint: place.endpoint ?? options.endpoint,
      region: place.region ?? options.region,
    },
    closing.signal,
  );
  return {
    list: () => bucket.list(),
    async read(name, start, length) {
      const found = await bucket.get(name, { start, length });
      if (found instanceof Error)
        throw new UnreachableError(`${place.address} refused a pack: ${found.message}.`);
      return found;
    },
    put: async (name, bytes) => void (await bucket.put(name, bytes)),
    delete: (name) => bucket.delete(name),
    async close() {
      closing.abort();
      bucket.close();
    },
  };
}
