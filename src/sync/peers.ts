import { Writer } from '../base/codec.ts';
import { messageOf, ProtocolError, QuorateError, UnreachableError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { abortError, onAbort } from '../base/waiting.ts';
import { type FeedId, feedIdOf } from '../consensus/ids.ts';
import { addressKey, allAddresses, allRows, decodeRow } from '../replica/layout.ts';
import type { Replica } from '../replica/replica.ts';
import { AddressBook } from './address-book.ts';
import type { Channel } from './channel.ts';
import { type AddressHint, readHint, writeHint } from './frames.ts';
import { greetAsDialler, greetAsListener, type Party } from './greeting.ts';
import type { Link } from './link.ts';
import type { SyncServices } from './service-port.ts';
import { SyncSession } from './session.ts';

type Greet = (link: Link, party: Party) => Promise<Channel>;

export type Dial = (address: string, signal: AbortSignal) => Promise<Link>;

export type PeerEvent =
  | { type: 'connected'; address: string; peer: string }
  /** `error` is absent after an orderly end. */
  | { type: 'disconnected'; address: string; peer: string; error?: QuorateError }
  /** No session came about. `retryInMs` is given when this side dialled. */
  | { type: 'failed'; address: string; error: QuorateError; retryInMs?: number }
  /** A file in a mailbox could not be used. `problem` reads on from its name. */
  | { type: 'skipped'; address: string; name: string; problem: string }
  /** Others have blocks that the mailbox has not brought. They are asked for if that lasts. */
  | { type: 'missing'; address: string; missing: { writer: string; blocks: number }[] };

export function asQuorateError(error: unknown): QuorateError {
  return error instanceof QuorateError
    ? error
    : new ProtocolError(messageOf(error), { cause: error });
}

interface OnDemandState {
  /** The members that answered at the last try. Any other is sought through all of them. */
  readonly answering: Set<FeedId>;
  /** Called when a member stops answering. */
  readonly listeners: Set<() => void>;
}

/** One replica's sessions, over whatever carries its links. Each lasts until its signal fires. */
export class Peers {
  readonly replica: Replica;
  readonly services: SyncServices;
  /** Shared by the connections that are made on demand. */
  readonly onDemand: OnDemandState = { answering: new Set(), listeners: new Set() };
  readonly addresses: AddressBook = new AddressBook();
  readonly #party: Party;
  readonly #dial: Dial;
  readonly #sessions = new Set<SyncSession>();
  readonly #greeting = new Set<Link>();
  readonly #addressListeners = new Set<() => void>();
  readonly #callers = new Map<SyncSession, string>();
  #own: { address: string; ward: string } | undefined;

  constructor(party: Party, dial: Dial) {
    this.replica = party.replica;
    this.services = party.services;
    this.#party = party;
    this.#dial = dial;
  }

  isConnectedTo(feed: FeedId): boolean {
    return [...this.#sessions].some((session) => session.peer === feed);
  }

  /** Whether a member is connected, by its own call or this replica's, at an address on this host. */
  isCalledFrom(host: string): boolean {
    return [...this.#callers.values()].some((address) => address.includes(`//${host}:`));
  }

  /** The other members whose addresses are known. */
  get others(): AddressHint[] {
    const { replica } = this;
    return this.addresses.hints.filter(
      ({ feed }) => feed !== replica.self && !replica.departureOf(feed),
    );
  }

  /** Only that member will do. */
  async callMember(
    { address, feed }: Pick<AddressHint, 'address' | 'feed'>,
    signal: AbortSignal,
  ): Promise<SyncSession> {
    const session = await this.call(address, signal);
    if (session.peer === feed) return session;
    session.close();
    throw new UnreachableError(
      `${address} is no longer the address of ${this.replica.nameOf(feed)}.`,
    );
  }

  async call(
    address: string,
    signal: AbortSignal,
    greet: Greet = greetAsDialler,
  ): Promise<SyncSession> {
    return this.#open(await this.#dial(address, signal), greet, signal);
  }

  async answer(link: Link, signal: AbortSignal): Promise<SyncSession> {
    // The oldest makes way, so that strangers who say nothing cannot keep members out.
    const [oldest] = this.#greeting;
    if (oldest !== undefined && this.#greeting.size >= limits.maxHandshakes) {
      this.#greeting.delete(oldest);
      oldest.close();
    }
    this.#greeting.add(link);
    return this.#open(link, greetAsListener, signal).finally(() => this.#greeting.delete(link));
  }

  /** Reports a session's start and end. Resolves with its end. */
  async attend(
    session: SyncSession,
    address: string,
    report: (event: PeerEvent) => void,
  ): Promise<QuorateError | undefined> {
    report({ type: 'connected', address, peer: this.replica.nameOf(session.peer) });
    this.#callers.set(session, address);
    const error = await session.ended;
    this.#callers.delete(session);
    report({
      type: 'disconnected',
      address,
      peer: this.replica.nameOf(session.peer),
      ...(error && { error }),
    });
    return error;
  }

  advertise(address: string, ward = ''): void {
    const { self, environment } = this.replica;
    this.#own = { address, ward };
    const sinceMs = Math.max(
      Math.floor(environment.nowMs()),
      (this.addresses.get(self)?.sinceMs ?? 0) + 1,
    );
    this.#learn([{ feed: self, address, sinceMs, ward }]);
  }

  /** Takes in the addresses that earlier runs have heard of. */
  recall(): void {
    const decode = (row: Uint8Array): AddressHint => decodeRow(row, 'address row', readHint);
    this.replica
      .inspect(({ rows }) => allRows(rows, allAddresses, decode))
      .then((hints) => this.#learn(hints, { isStored: true }))
      .catch(() => {});
  }

  /** They are only hints, so a failure to keep them is nobody's concern. */
  #store(hints: readonly AddressHint[]): void {
    const { replica } = this;
    const others = hints.filter(({ feed }) => feed !== replica.self);
    if (others.length === 0 || replica.halt !== undefined) return;
    replica
      .update(async (step) => {
        for (const hint of others) {
          const row = await step.rows.get(addressKey(hint.feed));
          if (!row || decodeRow(row, 'address row', readHint).sinceMs < hint.sinceMs)
            step.setRow(addressKey(hint.feed), writeHint(new Writer(), hint).finish());
        }
      })
      .catch(() => {});
  }

  /** Returns the way to stop. */
  onAddresses(listener: () => void): () => void {
    this.#addressListeners.add(listener);
    return () => this.#addressListeners.delete(listener);
  }

  async #open(link: Link, greet: Greet, signal: AbortSignal): Promise<SyncSession> {
    const stopListening = onAbort(signal, () => link.close());
    let channel: Channel;
    try {
      channel = await greet(link, this.#party);
    } catch (error) {
      throw signal.aborted ? abortError(signal, 'greeting the peer') : error;
    } finally {
      stopListening();
    }
    const session = new SyncSession(this.#party, channel, feedIdOf(channel.remoteKey), (hints) =>
      this.#learn(hints),
    );
    this.#sessions.add(session);
    session.shareAddresses(this.addresses.hints);
    const stopWatching = onAbort(signal, () => session.close());
    void session.ended.then(() => {
      stopWatching();
      this.#sessions.delete(session);
    });
    return session;
  }

  #learn(hints: readonly AddressHint[], { isStored = false }: { isStored?: boolean } = {}): void {
    const news = this.addresses.merge(hints);
    if (news.length === 0) return;
    if (!isStored) this.#store(news);
    for (const session of this.#sessions) session.shareAddresses(news);
    for (const listener of this.#addressListeners) listener();
    // An old address outranks the present one if the clock has since been put back.
    const [own, known] = [this.#own, this.addresses.get(this.replica.self)];
    if (own !== undefined && (known?.address !== own.address || known.ward !== own.ward))
      this.advertise(own.address, own.ward);
  }
}
