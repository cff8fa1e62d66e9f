// A connection to a relay, which to a replica is one more mailbox.
import { present } from '../../base/assert.ts';
import { type Hash, seedBytes } from '../../base/crypto.ts';
import type { Environment } from '../../base/environment.ts';
import { ProtocolError, RefusedError, UnreachableError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { abortError, type Deferred, deferred, onAbort } from '../../base/waiting.ts';
import type { Channel } from '../channel.ts';
import { greetingTimeoutMs } from '../greeting.ts';
import { secureAsDialler } from '../handshake.ts';
import type { Link } from '../link.ts';
import { type Carrier, type Item, refuseLongListing } from '../mailbox/carrier.ts';
import { type Label, labelInName, nameOf } from '../parcels/label.ts';
import {
  decodeReply,
  encodeRequest,
  type Listed,
  maxListed,
  type Reply,
  type Request,
  receiptBytes,
} from './messages.ts';

export const firstReceipt: string = '00'.repeat(receiptBytes);
/** For the longest parcel on a slow line. A relay that keeps the connection alive could else stall a sync for ever. */
const replyTimeoutMs = 600_000;

/** The key is made for the one connection, so the relay learns the user and never the member. */
export async function secureWithin(
  link: Link,
  secure: typeof secureAsDialler,
  secret: Hash,
  environment: Environment,
): Promise<Channel> {
  const cancelTimer = environment.after(greetingTimeoutMs, () => link.close());
  try {
    const seed = environment.randomBytes(seedBytes);
    const channel = await secure(link, { space: secret, seed }, environment);
    channel.trust();
    return channel;
  } catch (error) {
    link.close();
    throw error;
  } finally {
    cancelTimer();
  }
}

export class RelayClient implements Carrier {
  readonly pollMs = 60_000;
  onChange: (() => void) | undefined;
  readonly #channel: Channel;
  readonly #environment: Environment;
  readonly #box: string | undefined;
  readonly #stopListening: () => void;
  #receipt = firstReceipt;
  #awaited: Deferred<Reply> | undefined;
  #end: unknown;

  private constructor(
    channel: Channel,
    box: string | undefined,
    environment: Environment,
    signal: AbortSignal,
  ) {
    this.#channel = channel;
    this.#box = box;
    this.#environment = environment;
    this.#stopListening = onAbort(signal, () =>
      this.#fail(abortError(signal, 'syncing with the relay')),
    );
    this.#listen().catch((error: unknown) => this.#fail(error));
  }

  /** Without a box, it forwards. */
  static async over(
    link: Link,
    { secret, box }: { secret: Hash; box: string | undefined },
    environment: Environment,
    signal: AbortSignal,
  ): Promise<RelayClient> {
    const channel = await secureWithin(link, secureAsDialler, secret, environment)
      .finally(onAbort(signal, () => link.close()))
      .catch((error: unknown) => {
        if (!(error instanceof RefusedError)) throw error;
        throw new RefusedError(
          'No relay at this address knows the token. Check the address, or ask its operator for one from `quorate relay admit`.',
        );
      });
    return new RelayClient(channel, box, environment, signal);
  }

  /** What has come or gone since the cursor. */
  async news(since: number): Promise<{ items: Listed[]; cursor: number }> {
    const items: Listed[] = [];
    const max = this.#box === undefined ? limits.maxRelayItems : limits.maxMailboxItems;
    for (let cursor = since; ; ) {
      const page = await this.#ask({ kind: 'list', box: this.#box, cursor });
      if (page.kind !== 'listing') throw outOfTurn();
      items.push(...page.items);
      refuseLongListing(items.length, 'The relay', max);
      cursor = page.cursor;
      if (page.items.length < maxListed) return { items, cursor };
    }
  }

  async list(): Promise<Item[]> {
    const { items } = await this.news(0);
    return items.map(({ label, size }) => ({ name: nameOf(label), size, version: '' }));
  }

  async get(name: string): Promise<Uint8Array | undefined> {
    const reply = await this.#ask({ kind: 'get', label: labelOf(name) });
    if (reply.kind !== 'done') throw outOfTurn();
    return reply.bytes;
  }

  async put(_: string, bytes: Uint8Array): Promise<string> {
    await this.#ask({ kind: 'put', bytes });
    return '';
  }

  async delete(name: string): Promise<void> {
    await this.#ask({ kind: 'delete', label: labelOf(name) });
  }

  close(): void {
    this.#stopListening();
    this.onChange = undefined;
    this.#fail(new UnreachableError('The connection to the relay is closed.'));
  }

  async #ask(request: Request): Promise<Reply> {
    if (this.#end !== undefined) throw this.#end;
    this.#awaited = deferred();
    this.#channel.send(encodeRequest(request, this.#receipt));
    const giveUp = (): void => this.#fail(new UnreachableError('The relay has stopped answering.'));
    const reply = await this.#awaited.promise.finally(
      this.#environment.after(replyTimeoutMs, giveUp),
    );
    if (reply.kind === 'failed') throw reply.error;
    return reply;
  }

  async #listen(): Promise<never> {
    for (;;) {
      const [reply, receipt] = decodeReply(await this.#channel.receive());
      if (reply.kind === 'changed') this.onChange?.();
      else {
        if (this.#awaited === undefined) throw outOfTurn();
        this.#receipt = receipt;
        this.#awaited.resolve(reply);
        this.#awaited = undefined;
      }
    }
  }

  #fail(error: unknown): void {
    this.#end ??= error;
    this.#channel.close();
    this.#awaited?.reject(this.#end);
    this.onChange?.();
  }
}

const labelOf = (name: string): Label => present(labelInName(name), 'a relay holds only parcels');
const outOfTurn = (): ProtocolError => new ProtocolError('The relay answered out of turn.');
