// A voter that has known a lease for its whole term, with no renewal, writes its end. The holder
// counts from before it asked, so it gives up first; but only the fence is needed for safety.
import type { CancelTimer, Environment } from '../base/environment.ts';
import { decodeInstant, elapsedSince, encodeInstant, instantNow } from '../base/instant.ts';
import { pagesOf } from '../base/range.ts';
import { sortedMap } from '../base/sorted-map.ts';
import { isQuorumOf, seatsOf } from '../consensus/policy.ts';
import { allLeases, leaseKey, type StateKey } from '../machine/keys.ts';
import { decodeLease } from '../machine/leases.ts';
import { parseTransaction } from '../machine/transaction-json.ts';
import { allLeaseSightings, leaseSightingKey } from './layout.ts';
import type { Ledger } from './ledger.ts';
import type { Step } from './step.ts';

interface Term {
  readonly fence: number;
  readonly renewals: number;
  /** By the steady clock. */
  readonly endMs: number;
}

/** A term that has run out is looked at again after this, in case another's record of that never commits. */
const recheckMs = 5_000;

/** That is for the voters. But witnesses know of no lease, so where they are a quorum it is for everyone. */
function endsLeases(ledger: Ledger): boolean {
  const witnesses = ledger.membership.members.flatMap(({ feed, role }) =>
    role === 'witness' ? feed : [],
  );
  return seatsOf([ledger.self], ledger).length > 0 || isQuorumOf(witnesses, ledger);
}

export class LeaseExpiry {
  readonly #environment: Environment;
  readonly #onDue: () => void;
  readonly #terms = new Map<StateKey, Term>();
  readonly #byEnd = sortedMap<Term, undefined>((a, b) => a.endMs - b.endMs || a.fence - b.fence);
  /** The ledger whose leases these are. */
  #ledger: Ledger | undefined;
  #timer: { readonly term: Term; readonly cancel: CancelTimer } | undefined;

  constructor(environment: Environment, onDue: () => void) {
    this.#environment = environment;
    this.#onDue = onDue;
  }

  /** Call before the step's own writes, so that one which comes too late is refused at once. */
  async expire(step: Step): Promise<void> {
    const { ledger, draft } = step;
    await this.note(step);
    const nowMs = this.#environment.steadyMs();
    for (
      let term = this.#byEnd.minKey();
      term && term.endMs <= nowMs;
      term = this.#byEnd.minKey()
    ) {
      const { fence, renewals } = term;
      this.#follow(leaseKey(fence), { ...term, endMs: nowMs + recheckMs });
      if (ledger.halt !== undefined || !endsLeases(ledger)) continue;
      const expected = await ledger.tentative.read(leaseKey(fence), draft);
      if (expected && decodeLease(expected).renewals === renewals)
        step.record(parseTransaction({ then: [{ expire: fence, renewals }] }));
    }
    this.#setTimer();
  }

  /** Starts the term of each lease that the step has given or renewed. */
  async note({ ledger, draft, committer }: Step): Promise<void> {
    const keys = new Set(committer.changedLeases.splice(0));
    if (ledger !== this.#ledger) {
      this.#ledger = ledger;
      this.#terms.clear();
      this.#byEnd.clear();
      for (const range of [allLeases, allLeaseSightings])
        for await (const page of pagesOf(draft, { ...range, reverse: false }))
          for (const [key] of page) keys.add(allLeases.gte + key.slice(1));
    }
    for (const key of keys) {
      const [row, sighting] = [await draft.get(key), await draft.get(leaseSightingKey(key))];
      if (row === undefined) {
        this.#follow(key, undefined);
        if (sighting) draft.set(leaseSightingKey(key), null);
        continue;
      }
      const { fence, renewals, ttlMs } = decodeLease(row);
      const seen = sighting && decodeInstant(sighting);
      const knownMs =
        seen?.count === renewals ? elapsedSince(seen, this.#environment)?.leastMs : undefined;
      if (knownMs === undefined)
        draft.set(leaseSightingKey(key), encodeInstant(instantNow(this.#environment), renewals));
      this.#follow(key, {
        fence,
        renewals,
        endMs: this.#environment.steadyMs() + ttlMs - (knownMs ?? 0),
      });
    }
    this.#setTimer();
  }

  close(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #follow(key: StateKey, term: Term | undefined): void {
    const earlier = this.#terms.get(key);
    if (earlier) this.#byEnd.delete(earlier);
    if (term === undefined) this.#terms.delete(key);
    else {
      this.#terms.set(key, term);
      this.#byEnd.set(term, undefined);
    }
  }

  #setTimer(): void {
    const term = this.#byEnd.minKey();
    if (term === this.#timer?.term) return;
    this.close();
    if (term === undefined) return;
    const fire = (): void => {
      this.#timer = undefined;
      this.#onDue();
    };
    const delayMs = Math.ceil(term.endMs - this.#environment.steadyMs()) + 1;
    this.#timer = {
      term,
      cancel: this.#environment.after(Math.max(0, delayMs), fire, 'background'),
    };
  }
}
