// Roam's wards, as standing connections. Each member connects to the next in its ward that answers, which
// makes a ring that mends itself. The one at which the ring wraps round also connects to one or two other
// wards. So a member has few connections however large the space is, and nobody has to be elected.
import { compareStrings } from '../../base/bytes.ts';
import { deferred, onAbort } from '../../base/waiting.ts';
import type { FeedId } from '../../consensus/ids.ts';
import type { AddressHint } from '../frames.ts';
import { asQuorateError, type PeerEvent, type Peers } from '../peers.ts';
import { pause, retryDelayMs } from '../redial.ts';
import type { SyncSession } from '../session.ts';

/** How often a nearer member that did not answer is tried again. */
const retryNearerMs = 30_000;
const lookEveryMs = 5_000;
/** With fewer wards, a ring of them is short enough. */
const minWardsForChord = 5;

type Report = (event: PeerEvent) => void;

/** The others of the ward, from this member's successor on. */
export function ringOrder(
  self: FeedId,
  ward: string,
  hints: readonly AddressHint[],
): AddressHint[] {
  const inWard = hints
    .filter((hint) => hint.ward === ward)
    .sort((a, b) => compareStrings(a.feed, b.feed));
  return [...inWard.filter(({ feed }) => feed > self), ...inWard.filter(({ feed }) => feed < self)];
}

/** The members of other wards, from the next ward on or from one that is further round; then those of none. */
export function outwardOrder(
  ward: string,
  hints: readonly AddressHint[],
  isChord: boolean,
): AddressHint[] {
  const names = [...new Set([ward, ...hints.flatMap((hint) => hint.ward || [])])].sort();
  if (isChord && names.length < minWardsForChord) return [];
  const first = names.indexOf(ward) + (isChord ? Math.round(Math.sqrt(names.length)) : 1);
  const ranks = new Map(
    names.map((name, index) => [name, (index - first + 2 * names.length) % names.length]),
  );
  const rankOf = (hint: AddressHint): number => ranks.get(hint.ward) ?? names.length;
  return hints
    .filter((hint) => hint.ward !== ward)
    .sort((a, b) => rankOf(a) - rankOf(b) || compareStrings(a.feed, b.feed));
}

/** Resolves when the signal fires. */
export async function joinWard(
  peers: Peers,
  ward: string,
  report: Report,
  signal: AbortSignal,
): Promise<void> {
  const { self, environment } = peers.replica;
  const [ring, ...outward] = [0, 1, 2].map(() => new Tie(peers, report, signal)) as [Tie, Tie, Tie];
  let news = deferred();
  const wake = (): void => news.resolve();
  const stops = [peers.onAddresses(wake), onAbort(signal, wake)];
  for (let failures = 0; !signal.aborted; ) {
    news = deferred();
    const hints = peers.others;
    const next = await ring.reach(ringOrder(self, ward, hints), wake);
    const wrapsRound = next === undefined || next < self;
    for (const [index, tie] of outward.entries())
      await tie.reach(wrapsRound ? outwardOrder(ward, hints, index === 1) : [], wake);
    failures = [ring, ...outward].some((tie) => tie.isLoose) ? failures + 1 : 0;
    const waitMs = failures > 0 ? retryDelayMs(failures, environment) : lookEveryMs;
    if (!signal.aborted) await news.promise.finally(environment.after(waitMs, wake));
    await pause(retryDelayMs(0, environment), environment, signal);
  }
  for (const stop of stops) stop();
}

/** A connection to the first of a list that answers. */
class Tie {
  /** None of the list did. */
  isLoose = false;
  readonly #peers: Peers;
  readonly #report: Report;
  readonly #signal: AbortSignal;
  readonly #failedAtMs = new WeakMap<AddressHint, number>();
  #session: SyncSession | undefined;

  constructor(peers: Peers, report: Report, signal: AbortSignal) {
    this.#peers = peers;
    this.#report = report;
    this.#signal = signal;
  }

  async reach(candidates: readonly AddressHint[], onEnd: () => void): Promise<FeedId | undefined> {
    const { environment } = this.#peers.replica;
    const before = this.#session;
    let reached: FeedId | undefined;
    for (const hint of candidates) {
      const sinceMs =
        environment.steadyMs() - (this.#failedAtMs.get(hint) ?? Number.NEGATIVE_INFINITY);
      const mayTry = !this.#signal.aborted && (this.isLoose || sinceMs >= retryNearerMs);
      if (!this.#peers.isConnectedTo(hint.feed) && !(mayTry && (await this.#call(hint, onEnd))))
        continue;
      reached = hint.feed;
      break;
    }
    if (before?.peer !== reached) before?.close();
    this.isLoose = reached === undefined && candidates.length > 0;
    return reached;
  }

  async #call(hint: AddressHint, onEnd: () => void): Promise<boolean> {
    const peers = this.#peers;
    const noteFailure = (): unknown =>
      this.#failedAtMs.set(hint, peers.replica.environment.steadyMs());
    try {
      const session = await peers.callMember(hint, this.#signal);
      this.#session = session;
      void peers.attend(session, hint.address, this.#report).then((error) => {
        // One that answers and then fails every session must not hold the ring open.
        if (error) noteFailure();
        onEnd();
      });
      return true;
    } catch (cause) {
      noteFailure();
      if (!this.#signal.aborted)
        this.#report({
          type: 'failed',
          address: hint.address,
          error: asQuorateError(cause),
          retryInMs: retryNearerMs,
        });
      return false;
    }
  }
}
