import { messageOf, ProtocolError, QuorateError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { abortError, onAbort } from '../base/waiting.ts';
import { type FeedId, feedIdOf } from '../protocol/ids.ts';
import type { Replica } from '../replica/replica.ts';
import { AddressBook } from './address-book.ts';
import type { Channel } from './channel.ts';
import type { AddressHint } from './frames.ts';
import { greetAsDialler, greetAsListener, type Party } from './greeting.ts';
import type { Link } from './link.ts';
import { Session } from './session.ts';

type Greet = (link: Link, party: Party) => Promise<Channel>;

export type Dial = (address: string, signal: AbortSignal) => Promise<Link>;

export type PeerEvent =
  | { type: 'connected'; address: string; peer: string }
  /** `error` is absent after an orderly end. */
  | { type: 'disconnected'; address: string; peer: string; error?: QuorateError }
  /** No session came about. `retryInMs` is given when this side dialled. */
  | { type: 'failed'; address: string; error: QuorateError; retryInMs?: number };

export function asQuorateError(error: unknown): QuorateError {
  return error instanceof QuorateError
    ? error
    : new ProtocolError(messageOf(error), { cause: error });
}

/** One replica's sessions, over whatever carries its links. Each lasts until its signal fires. */
export class Peers {
  readonly replica: Replica;
  readonly addresses: AddressBook = new AddressBook();
  readonly #party: Party;
  readonly #dial: Dial;
  readonly #sessions = new Set<Session>();
  readonly #greeting = new Set<Link>();
  readonly #addressListeners = new Set<() => void>();
  #ownAddress: string | undefined;

  constructor(party: Party, dial: Dial) {
    this.replica = party.replica;
    this.#party = party;
    this.#dial = dial;
  }

  isConnectedTo(feed: FeedId): boolean {
    return [...this.#sessions].some((session) => session.peer === feed);
  }

  async call(
    address: string,
    signal: AbortSignal,
    greet: Greet = greetAsDialler,
  ): Promise<Session> {
    return this.#open(await this.#dial(address, signal), greet, signal);
  }

  async answer(link: Link, signal: AbortSignal): Promise<Session> {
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
    session: Session,
    address: string,
    report: (event: PeerEvent) => void,
  ): Promise<QuorateError | undefined> {
    report({ type: 'connected', address, peer: this.replica.nameOf(session.peer) });
    const error = await session.ended;
    report({
      type: 'disconnected',
      address,
      peer: this.replica.nameOf(session.peer),
      ...(error && { error }),
    });
    return error;
  }

  advertise(address: string): void {
    const { self, environment } = this.replica;
    this.#ownAddress = address;
    const sinceMs = Math.max(
      Math.floor(environment.nowMs()),
      (this.addresses.get(self)?.sinceMs ?? 0) + 1,
    );
    this.#learn([{ feed: self, address, sinceMs }]);
  }

  /** Returns the way to stop. */
  onAddresses(listener: () => void): () => void {
    this.#addressListeners.add(listener);
    return () => this.#addressListeners.delete(listener);
  }

  async #open(link: Link, greet: Greet, signal: AbortSignal): Promise<Session> {
    const stopListening = onAbort(signal, () => link.close());
    let channel: Channel;
    try {
      channel = await greet(link, this.#party);
    } catch (error) {
      throw signal.aborted ? abortError(signal, 'greeting the peer') : error;
    } finally {
      stopListening();
    }
    const session = new Session(this.replica, channel, feedIdOf(channel.remoteKey), (hints) =>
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

  #learn(hints: readonly AddressHint[]): void {
    const news = this.addresses.merge(hints);
    if (news.length === 0) return;
    for (const session of this.#sessions) session.shareAddresses(news);
    for (const listener of this.#addressListeners) listener();
    // An old address outranks the present one if the clock has since been put back.
    const own = this.#ownAddress;
    if (own !== undefined && this.addresses.get(this.replica.self)?.address !== own)
      this.advertise(own);
  }
}
