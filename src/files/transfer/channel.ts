// Chunks over one connection, both ways. Each end pulls, and asks for no more than it has room for.
import type { Hash } from '../../base/crypto.ts';
import { ProtocolError } from '../../base/errors.ts';
import { Queue } from '../../base/queue.ts';
import { type Deferred, deferred } from '../../base/waiting.ts';
import type { ExtensionPeer } from '../../sync/extension.ts';
import type { ChunkStore } from '../chunks/chunk-store.ts';
import type { ChunkSource } from '../chunks/content-store.ts';
import { Semaphore } from '../concurrency.ts';
import { encodeMessage, type Message, maxAsked } from './messages.ts';

const windowBytes = 6 << 20;
const messageBytes = 256 << 10;
const readsAtOnce = 8;

export class ChunkChannel implements ChunkSource {
  readonly semaphore: Semaphore = new Semaphore(windowBytes);
  isOpen = true;
  readonly #peer: ExtensionPeer;
  readonly #chunks: ChunkStore;
  readonly #awaited = new Queue<Deferred<Uint8Array | undefined>>();
  readonly #owed = new Queue<Hash>();
  readonly #requestSlots = new Semaphore(maxAsked / 2);
  #unasked: Hash[] = [];
  #serving: Promise<void> | undefined;

  constructor(peer: ExtensionPeer, chunks: ChunkStore) {
    this.#peer = peer;
    this.#chunks = chunks;
  }

  send(message: Message): void {
    if (this.isOpen) this.#peer.send(encodeMessage(message));
  }

  /** Undefined if the peer lacks it, or has gone. */
  get(hash: Hash): Promise<Uint8Array | undefined> {
    return this.#requestSlots.run(async () => {
      if (!this.isOpen) return undefined;
      const answer = deferred<Uint8Array | undefined>();
      this.#awaited.push(answer);
      if (this.#unasked.push(hash) === 1) void this.#askSoon();
      return answer.promise;
    });
  }

  take(chunks: readonly (Uint8Array | undefined)[]): void {
    for (const chunk of chunks) {
      const answer = this.#awaited.shift();
      if (answer === undefined)
        throw new ProtocolError('The peer sent a chunk that was not asked for.');
      answer.resolve(chunk);
    }
  }

  serve(hashes: readonly Hash[]): Promise<void> {
    for (const hash of hashes) this.#owed.push(hash);
    if (this.#owed.length > maxAsked)
      throw new ProtocolError('The peer asked for too many chunks at once.');
    this.#serving ??= this.#serveAll();
    return this.#serving;
  }

  close(): Promise<unknown> {
    this.isOpen = false;
    for (let answer = this.#awaited.shift(); answer; answer = this.#awaited.shift())
      answer.resolve(undefined);
    return Promise.allSettled([this.#serving]);
  }

  /** Chunks that are wanted in one event-loop turn share a message. */
  async #askSoon(): Promise<void> {
    await this.#chunks.packSet.environment.nextTurn();
    this.send({ kind: 'want', hashes: this.#unasked });
    this.#unasked = [];
  }

  async #serveAll(): Promise<void> {
    const reading = new Queue<Promise<Uint8Array | undefined>>();
    let [chunks, bytes]: [(Uint8Array | undefined)[], number] = [[], 0];
    do {
      // What cannot be read here just now may be had from another member.
      while (reading.length < readsAtOnce && this.#owed.length > 0)
        reading.push(this.#chunks.get(this.#owed.shift() as Hash).catch(() => undefined));
      const isDue = reading.length > 0;
      const chunk = await reading.shift();
      if (isDue) chunks.push(chunk);
      bytes += chunk?.length ?? 0;
      if (
        bytes < messageBytes &&
        chunks.length < maxAsked &&
        reading.length + this.#owed.length > 0
      )
        continue;
      this.send({ kind: 'chunks', chunks });
      [chunks, bytes] = [[], 0];
    } while (reading.length > 0 || (this.isOpen && this.#owed.length > 0));
    this.#serving = undefined;
  }
}
