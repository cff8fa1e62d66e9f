// A voter that has known a lease for its whole term, with no renewal, writes its end. The holder
// counts from before it asked, so it gives up first; but only the fence is needed for safety.

import type { CancelTimer } from '../../base/environment.ts';
import { decodeInstant, elapsedSince, encodeInstant, instantNow } from '../../base/instant.ts';
import { inRange, pagesOf } from '../../base/range.ts';
import { sortedMap } from '../../base/sorted-map.ts';
import { isQuorumOf, seatsOf } from '../../consensus/policy.ts';
import { allLeases, decodeLease, leaseKey } from '../../machine/features/leases/rows.ts';
import type { StateKey } from '../../machine/keys.ts';
import { parseTransaction } from '../../machine/transaction-json.ts';
import { allLeaseSightings, leaseSightingKey } from '../../replica/layout.ts';
import type { HookContext, ReplicaState } from '../../replica/port.ts';
import type { Replica } from '../../replica/replica.ts';
import type { Service } from '../service.ts';

interface Term {
  readonly fence: number;
  readonly renewals: number;
  /** When it runs out, by the steady clock. */
  readonly endMs: number;
}

/** A term that has run out is looked at again after this, in case another's record of that never commits. */
const recheckMs = 5_000;

/** Voters end leases. Witnesses know of none, so where they alone are a quorum, every member does. */
function endsLeases(state: ReplicaState): boolean {
  const witnesses = state.membership.members.flatMap(({ feed, role }) =>
    role === 'witness' ? feed : [],
  );
  return seatsOf([state.self], state).length > 0 || isQuorumOf(witnesses, state);
}

export class LeaseExpiry implements Service {
  readonly name = 'lease expiry';
  // It keeps only the time at which it first saw each lease, in the replica's store.
  readonly backup = 'nothing to add';
  readonly verify = 'nothing to add';
  readonly status = 'nothing to add';
  readonly checkRemoval = 'nothing to add';
  readonly bundle = 'nothing to add';
  readonly #replica: Replica;
  readonly #terms = new Map<StateKey, Term>();
  readonly #byEnd = sortedMap<Term, undefined>((a, b) => a.endMs - b.endMs || a.fence - b.fence);
  /** The state that the terms were read from. They are read again if the replica reloads. */
  #state: ReplicaState | undefined;
  #timer: { readonly term: Term; readonly cancel: CancelTimer } | undefined;

  constructor(replica: Replica) {
    this.#replica = replica;
    const isInUse = ({ state }: HookContext): boolean =>
      this.#terms.size > 0 || !state.catalog.isEmpty;
    // Expiry comes before the step's own writes, so that one which is too late is refused at once.
    replica.addHook({
      beforeWrites: (step) => (isInUse(step) ? this.#expire(step) : undefined),
      beforeFlush: (step) => (isInUse(step) ? this.#noteChanges(step) : undefined),
    });
    replica.observe({ onEnd: () => this.#cancelTimer() });
    // The first step reads the leases that were given before this start.
    replica.wake();
  }

  async #expire(step: HookContext): Promise<void> {
    const { state } = step;
    await this.#noteChanges(step);
    const nowMs = this.#replica.environment.steadyMs();
    for (
      let term = this.#byEnd.minKey();
      term && term.endMs <= nowMs;
      term = this.#byEnd.minKey()
    ) {
      const { fence, renewals } = term;
      this.#follow(leaseKey(fence), { ...term, endMs: nowMs + recheckMs });
      if (state.halt !== undefined || !endsLeases(state)) continue;
      const expected = await step.readTentative(leaseKey(fence));
      if (expected && decodeLease(expected).renewals === renewals)
        step.record(parseTransaction({ then: [{ expire: fence, renewals }] }));
    }
    this.#setTimer();
  }

  /** Starts the term of each lease that the step has given or renewed, and forgets those that it has ended. */
  async #noteChanges(step: HookContext): Promise<void> {
    const { state, rows } = step;
    const { environment } = this.#replica;
    const keys = new Set<StateKey>();
    for (const key of step.changedKeys) if (inRange(key, allLeases)) keys.add(key);
    if (state !== this.#state) {
      this.#state = state;
      this.#terms.clear();
      this.#byEnd.clear();
      for (const range of [allLeases, allLeaseSightings])
        for await (const page of pagesOf(rows, { ...range, reverse: false }))
          for (const [key] of page) keys.add(allLeases.gte + key.slice(1));
    }
    for (const key of keys) {
      const [row, sighting] = [await rows.get(key), await rows.get(leaseSightingKey(key))];
      if (row === undefined) {
        this.#follow(key, undefined);
        if (sighting) step.setRow(leaseSightingKey(key), null);
        continue;
      }
      const { fence, renewals, ttlMs } = decodeLease(row);
      const seen = sighting && decodeInstant(sighting);
      const knownMs =
        seen?.count === renewals ? elapsedSince(seen, environment)?.leastMs : undefined;
      if (knownMs === undefined)
        step.setRow(leaseSightingKey(key), encodeInstant(instantNow(environment), renewals));
      this.#follow(key, {
        fence,
        renewals,
        endMs: environment.steadyMs() + ttlMs - (knownMs ?? 0),
      });
    }
    this.#setTimer();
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
    this.#cancelTimer();
    if (term === undefined) return;
    const { environment } = this.#replica;
    const fire = (): void => {
      this.#timer = undefined;
      this.#replica.wake();
    };
    const delayMs = Math.ceil(term.endMs - environment.steadyMs()) + 1;
    this.#timer = { term, cancel: environment.after(Math.max(0, delayMs), fire, 'background') };
  }

  #cancelTimer(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }
}
