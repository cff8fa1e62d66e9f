// A mailbox under a prefix of a bucket, through AWS's client, which is loaded only now.
import type * as Sdk from '@aws-sdk/client-s3';
import { concatBytes } from '../../base/bytes.ts';
import {
  InvalidInputError,
  messageOf,
  QuorateError,
  RefusedError,
  UnreachableError,
} from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { excerpt } from '../../base/words.ts';
import { type Carrier, type Item, refuseLongListing } from './carrier.ts';
import type { S3Options } from './s3-options.ts';

const connectTimeoutMs = 10_000;
const silenceTimeoutMs = 30_000;

export interface Bucket {
  readonly address: string;
  readonly bucket: string;
  /** Empty, or ending in a slash. */
  readonly prefix: string;
}

export class S3Mailbox implements Carrier {
  readonly pollMs = 5_000;
  readonly #sdk: typeof Sdk;
  readonly #client: Sdk.S3Client;
  readonly #place: Bucket;
  readonly #abortSignal: AbortSignal;

  private constructor(sdk: typeof Sdk, client: Sdk.S3Client, place: Bucket, signal: AbortSignal) {
    this.#sdk = sdk;
    this.#client = client;
    this.#place = place;
    this.#abortSignal = signal;
  }

  static async open(place: Bucket, options: S3Options, signal: AbortSignal): Promise<S3Mailbox> {
    const [sdk, { fromIni }] = await Promise.all([
      import('@aws-sdk/client-s3'),
      import('@aws-sdk/credential-provider-ini'),
    ]).catch((cause: unknown) => {
      throw new InvalidInputError(
        'S3 needs two packages that are not installed. Run `npm install @aws-sdk/client-s3 @aws-sdk/credential-provider-ini` beside Quorate.',
        { cause },
      );
    });
    const { endpoint, region = 'us-east-1', credentials, profile, useMachineRole } = options;
    const client = new sdk.S3Client({
      endpoint,
      region,
      profile,
      forcePathStyle: endpoint !== undefined,
      followRegionRedirects: true,
      // The client's own chain, and its "auto" mode, end at the metadata service.
      credentials: credentials
        ? { ...credentials }
        : useMachineRole
          ? undefined
          : fromIni({ profile }),
      defaultsMode: 'standard',
      // Many stores lack the newer checksums, and a parcel has its own.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: { connectionTimeout: connectTimeoutMs, socketTimeout: silenceTimeoutMs },
    });
    return new S3Mailbox(sdk, client, place, signal);
  }

  list(): Promise<Item[]> {
    const { bucket: Bucket, prefix: Prefix, address } = this.#place;
    return this.#attempt(async (sending) => {
      const items: Item[] = [];
      for (let next: string | undefined, pages = 1; ; pages++) {
        const input = { Bucket, Prefix, Delimiter: '/', ContinuationToken: next };
        const page = await this.#client.send(new this.#sdk.ListObjectsV2Command(input), sending);
        for (const { Key = '', Size = 0, ETag = '' } of page.Contents ?? [])
          if (Key.length > Prefix.length)
            items.push({ name: Key.slice(Prefix.length), size: Size, version: excerpt(ETag) });
        // A store that gave empty pages without end would else hold the sync for ever.
        refuseLongListing(Math.max(items.length, pages * 100), address);
        next = page.NextContinuationToken;
        if (!page.IsTruncated || !next) return items;
      }
    });
  }

  get(
    name: string,
    part?: { start: number; length: number },
  ): Promise<Uint8Array | Error | undefined> {
    const Range = part && `bytes=${part.start}-${part.start + part.length - 1}`;
    return this.#attempt(async (sending) => {
      const found = await this.#client
        .send(new this.#sdk.GetObjectCommand({ ...this.#objectOf(name), Range }), sending)
        .catch((error: Sdk.S3ServiceException) => {
          // The listing was allowed, so a refusal is about this object: it is archived, say.
          if (error.$metadata?.httpStatusCode === 403) return new Error(excerpt(error.message));
          return error.name === 'NoSuchKey' ? undefined : Promise.reject(error);
        });
      if (found === undefined || found instanceof Error) return found;
      const chunks: Uint8Array[] = [];
      let length = 0;
      for await (const chunk of found.Body as AsyncIterable<Uint8Array>) {
        chunks.push(chunk);
        length += chunk.length;
        if (length > (part?.length ?? limits.maxParcelBytes)) break;
      }
      return concatBytes(chunks);
    });
  }

  put(name: string, Body: Uint8Array): Promise<string> {
    const command = new this.#sdk.PutObjectCommand({ ...this.#objectOf(name), Body });
    return this.#attempt(async (sending) =>
      excerpt((await this.#client.send(command, sending)).ETag ?? ''),
    );
  }

  async delete(name: string): Promise<void> {
    const command = new this.#sdk.DeleteObjectCommand(this.#objectOf(name));
    await this.#attempt((sending) => this.#client.send(command, sending));
  }

  close(): void {
    this.#client.destroy();
  }

  #objectOf(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.#place.bucket, Key: this.#place.prefix + name };
  }

  async #attempt<T>(work: (sending: { abortSignal: AbortSignal }) => Promise<T>): Promise<T> {
    const { address, bucket } = this.#place;
    try {
      return await work({ abortSignal: this.#abortSignal });
    } catch (cause) {
      throwIfAborted(this.#abortSignal, `syncing with ${address}`);
      if (cause instanceof QuorateError) throw cause;
      const { name, code, $metadata } = cause as Sdk.S3ServiceException & { code?: string };
      const why =
        code === 'EPROTO'
          ? 'the endpoint does not speak TLS'
          : excerpt(messageOf(cause).split('\n')[0] || code || name, 200).replace(/\.$/, '');
      if (name === 'CredentialsProviderError')
        throw new RefusedError(
          `There are no keys for ${address}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE; or AWS_EC2_METADATA_DISABLED=false to use this machine's role.`,
          { cause },
        );
      if ($metadata?.httpStatusCode === 403)
        throw new RefusedError(
          `${address} refused: ${why}. The keys must allow listing, reading, writing and deleting there.`,
          { cause },
        );
      const cure =
        name === 'NoSuchBucket'
          ? `Make the bucket ${bucket} first.`
          : 'Check the endpoint and the region.';
      throw new UnreachableError(`Cannot use ${address}: ${why}. ${cure}`, { cause });
    }
  }
}
