// Gets what this replica wants from whoever is connected, and tells them what it has gained.
import type { Hash } from '../../base/crypto.ts';
import { ProtocolError } from '../../base/errors.ts';
import type { Conversation, ExtensionPeer } from '../../sync/extension.ts';
import { decodeFragments } from '../chunks/coding.ts';
import type { ContentId } from '../chunks/content.ts';
import type { ChunkSource } from '../chunks/content-store.ts';
import { coalesced, forEachConcurrently, Semaphore } from '../concurrency.ts';
import type { Parts } from '../parts.ts';
import type { Reconciler } from '../reconciler.ts';
import { ChunkChannel } from './channel.ts';
import { decodeMessage, maxAsked } from './messages.ts';

/** Small files each wait for a flush, which many can share. */
const contentsAtOnce = 512;

interface FetchPeer {
  readonly channel: ChunkChannel;
  /** The contents that the peer was asked for, and lacked. */
  readonly lacked: Set<ContentId>;
  /** The contents that the peer announced during a fetch of them, so that a failure of that fetch is not final. */
  readonly gained: Set<ContentId>;
  readonly pull: () => Promise<void>;
  /** A peer that has not said hello may have no files to answer with. */
  isThere: boolean;
}

export class Fetcher {
  /** Any connected member that has a chunk. */
  readonly anyone: ChunkSource = {
    semaphore: new Semaphore(4 << 20),
    get: (hash) => this.#fromAnyone(hash),
  };
  readonly #parts: Parts;
  readonly #reconciler: Reconciler;
  readonly #contacts = new Set<FetchPeer>();
  readonly #underWay = new Map<ContentId, Promise<unknown>>();
  readonly #ending = new Set<Promise<unknown>>();
  #gained: ContentId[] = [];

  constructor(parts: Parts, reconciler: Reconciler) {
    this.#parts = parts;
    this.#reconciler = reconciler;
    reconciler.onWanted = () => this.#pullAll();
    parts.contentStore.listeners.add((content) => {
      if (
        parts.contentStore.isWhole(content) &&
        this.#contacts.size > 0 &&
        this.#gained.push(content) === 1
      )
        void parts.environment.nextTurn().then(() => this.#announce());
    });
  }

  meet(peer: ExtensionPeer): Conversation {
    const channel = new ChunkChannel(peer, this.#parts.contentStore.chunks);
    const contact: FetchPeer = {
      channel,
      lacked: new Set(),
      gained: new Set(),
      isThere: false,
      pull: coalesced(() => this.#pull(contact)),
    };
    this.#contacts.add(contact);
    channel.send({ kind: 'hello' });
    return {
      receive: (bytes) => this.#receive(contact, bytes),
      settle: async () => {
        await this.#reconciler.review();
        await contact.pull();
        // What is on its way from others may yet fail to come.
        if (this.#underWay.size > 0)
          await Promise.allSettled(this.#underWay.values()).then(contact.pull);
        await this.#reconciler.review();
      },
      end: () => {
        this.#contacts.delete(contact);
        const ending: Promise<unknown> = Promise.allSettled([channel.close(), contact.pull()]).then(
          () => this.#ending.delete(ending),
        );
        this.#ending.add(ending);
      },
    };
  }

  /** True if the content is now whole here: as it is, or put together from enough of its fragments. */
  async obtain(content: ContentId, source: ChunkSource): Promise<boolean> {
    const { contentStore, metadata } = this.#parts;
    const gcGuard = contentStore.chunks.gcGuard();
    const fetch = async (one: ContentId): Promise<boolean> => {
      if (contentStore.isWhole(one)) return true;
      if (!(await contentStore.fetch(one, source, gcGuard))) return false;
      await contentStore.keep([one], gcGuard);
      return true;
    };
    try {
      if (await fetch(content)) return true;
      const coding = metadata.codings.get(content);
      if (coding === undefined) return false;
      const held = (): number => coding.fragments.filter((one) => contentStore.isWhole(one)).length;
      for (const fragment of coding.fragments) if (held() < coding.needed) await fetch(fragment);
      return await decodeFragments(contentStore, content, coding, gcGuard);
    } catch (error) {
      // One malformed content must not stop the others from being fetched.
      if (error instanceof ProtocolError) return false;
      throw error;
    } finally {
      gcGuard.release();
    }
  }

  /** Call once the conversations have ended. */
  async close(): Promise<void> {
    await Promise.all(this.#ending);
  }

  #receive(contact: FetchPeer, bytes: Uint8Array): Promise<void> | undefined {
    const message = decodeMessage(bytes);
    const { channel, lacked, gained } = contact;
    if (message.kind === 'want') return channel.serve(message.hashes);
    if (message.kind === 'chunks') return void channel.take(message.chunks);
    if (message.kind === 'hello') {
      // This end's first hello may have been sent before the peer was listening.
      if (!contact.isThere) channel.send({ kind: 'hello' });
      contact.isThere = true;
    } else {
      for (const part of message.contents)
        for (const content of [part, ...(this.#parts.metadata.wholesOf.get(part)?.keys() ?? [])])
          if (!lacked.delete(content) && this.#underWay.has(content)) gained.add(content);
    }
    return void this.#pullFrom(contact);
  }

  #announce(): void {
    const contents = this.#gained.splice(0);
    for (let start = 0; start < contents.length; start += maxAsked)
      for (const { channel, isThere } of this.#contacts)
        if (isThere)
          channel.send({ kind: 'gained', contents: contents.slice(start, start + maxAsked) });
  }

  #pullAll(): void {
    for (const contact of this.#contacts) this.#pullFrom(contact);
  }

  #pullFrom({ pull }: FetchPeer): void {
    pull().catch((error: unknown) => {
      this.#reconciler.failure = error;
    });
  }

  async #pull(contact: FetchPeer): Promise<void> {
    const { channel, lacked, gained, isThere } = contact;
    const { wanted } = this.#reconciler;
    const isDue = (content: ContentId): boolean =>
      channel.isOpen &&
      !lacked.has(content) &&
      !this.#underWay.has(content) &&
      !this.#parts.contentStore.isWhole(content);
    for (const content of lacked) if (!wanted.has(content)) lacked.delete(content);
    if (!isThere || ![...wanted].some(isDue)) return;
    let hasFailed = false;
    // Contents that become wanted during this loop are visited too.
    await forEachConcurrently(wanted, contentsAtOnce, async (content) => {
      if (!isDue(content)) return;
      const obtaining = this.obtain(content, channel);
      this.#underWay.set(content, obtaining);
      const isWhole = await obtaining.finally(() => this.#underWay.delete(content));
      if (!gained.delete(content) && !isWhole) lacked.add(content);
      hasFailed ||= !isWhole;
    });
    // The other peers skipped these contents while they were being fetched from this one.
    if (hasFailed) this.#pullAll();
  }

  async #fromAnyone(hash: Hash): Promise<Uint8Array | undefined> {
    for (const contact of [...this.#contacts]) {
      const chunk = contact.isThere ? await contact.channel.get(hash) : undefined;
      if (chunk !== undefined) return chunk;
      // Move this peer to the back, since the one that has this chunk most likely has the next.
      if (this.#contacts.delete(contact)) this.#contacts.add(contact);
    }
    return undefined;
  }
}
