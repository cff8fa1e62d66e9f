// A database's mailboxes and bundles. Loaded on first use.
import { type FileHandle, open, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { decodeUtf8 } from '../../base/bytes.ts';
import { InvalidInputError, messageOf } from '../../base/errors.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { expectedMembership, memberNamed } from '../../replica/administration.ts';
import type { Party } from '../../sync/greeting.ts';
import { type BundleFile, packBundle, unpackBundles } from '../../sync/mailbox/bundle.ts';
import { type Delivery, Mailbox } from '../../sync/mailbox/mailbox.ts';
import type { S3Options } from '../../sync/mailbox/s3-options.ts';
import { attendMailbox, type Route } from '../../sync/mailbox/standing.ts';
import { parseMailboxAddress } from '../../sync/mailbox-address.ts';
import { boxOf, parcelMagic } from '../../sync/parcels/label.ts';
import type { Report } from '../connection.ts';
import type { BundleInfo } from '../types.ts';
import { writeWhole } from '../whole-file.ts';
import { routeTo } from './carriers.ts';

export class ParcelRoutes {
  readonly #party: Party;
  readonly #mailboxes = new Map<string, Mailbox>();

  constructor(party: Party) {
    this.#party = party;
  }

  async sync(
    address: string,
    s3: S3Options | undefined,
    signal: AbortSignal,
  ): Promise<Delivery & { peer: string }> {
    const { route, mailbox } = this.#find(address, s3);
    const carrier = await route.open(signal);
    const delivery = await mailbox.sync(carrier, { signal }).finally(() => carrier.close());
    this.#party.replica.throwIfHalted();
    if (delivery.divergence) throw delivery.divergence;
    return { peer: route.address, ...delivery };
  }

  connect(
    address: string,
    s3: S3Options | undefined,
    report: Report,
    signal: AbortSignal,
  ): Promise<void> {
    const { route, mailbox } = this.#find(address, s3);
    return attendMailbox(this.#party, mailbox, route, report, signal);
  }

  async writeBundle(
    path: string,
    name: string | undefined,
    signal: AbortSignal,
  ): Promise<BundleInfo> {
    const { replica } = this.#party;
    const member =
      name === undefined
        ? undefined
        : await replica.inspect(({ state }) => memberNamed(name, expectedMembership(state)));
    if (member === replica.self)
      throw new InvalidInputError(
        'That is this replica. Name the member that is to read the bundle.',
      );
    const file = resolve(path);
    const counts = { blocks: 0, snapshotPages: 0 };
    const isBundle = (start: Uint8Array): boolean => decodeUtf8(start).startsWith(parcelMagic);
    const bytes = await writeWhole(
      file,
      { noun: 'bundle', mode: 0o666, isOne: isBundle },
      async (append) => {
        const packer = await packBundle(this.#party, member, (parcel) => {
          throwIfAborted(signal, 'writing the bundle');
          return append(parcel);
        });
        Object.assign(counts, { blocks: packer.sentBlocks, snapshotPages: packer.sentPages });
      },
    );
    return { file, bytes, ...counts };
  }

  /** Throws only if nothing in the files is of any use. */
  async readBundles(paths: readonly string[], signal: AbortSignal): Promise<Delivery> {
    const handles: FileHandle[] = [];
    const files: BundleFile[] = [];
    const unread: Delivery['skipped'] = [];
    try {
      for (const name of paths) {
        try {
          const stats = await stat(name);
          if (!stats.isFile()) throw new Error('it is not a file');
          const handle = await open(name, 'r');
          handles.push(handle);
          files.push({ name, size: stats.size, read: readerOf(handle, name, signal) });
        } catch (error) {
          const isAbsent = (error as NodeJS.ErrnoException).code === 'ENOENT';
          unread.push({
            name,
            problem: isAbsent ? 'does not exist' : `cannot be read: ${messageOf(error)}`,
          });
        }
      }
      const { isUsed, ...delivery } = await unpackBundles(this.#party, files);
      const skipped = [...unread, ...delivery.skipped];
      if (isUsed) return { ...delivery, skipped };
      const problems = skipped.slice(0, 5).map(({ name, problem }) => `${name} ${problem}.`);
      throw new InvalidInputError(
        `${problems.join(' ') || 'The bundle is cut short.'} Nothing was taken in.`,
      );
    } finally {
      await Promise.all(handles.map((handle) => handle.close()));
    }
  }

  #find(address: string, s3: S3Options | undefined): { route: Route; mailbox: Mailbox } {
    const route = routeTo(parseMailboxAddress(address), boxOf(this.#party.replica.space), s3);
    const identity = `${route.address} ${route.endpoint ?? ''}`;
    const mailbox = this.#mailboxes.get(identity) ?? new Mailbox(this.#party, identity);
    this.#mailboxes.set(identity, mailbox);
    return { route, mailbox };
  }
}

function readerOf(handle: FileHandle, name: string, signal: AbortSignal): BundleFile['read'] {
  return async (position, length) => {
    throwIfAborted(signal, 'reading the bundle');
    const bytes = new Uint8Array(length);
    const { bytesRead } = await handle.read(bytes, 0, length, position).catch((error: unknown) => {
      throw new InvalidInputError(
        `Cannot read ${name}: ${messageOf(error)}. What was taken in is kept.`,
      );
    });
    return bytes.subarray(0, bytesRead);
  };
}
