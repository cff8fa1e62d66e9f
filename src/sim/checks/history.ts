// What clients did and saw. The checks in this folder judge a run by this alone, and import no logic
// from the code that they judge.

export class Violation extends Error {
  override readonly name = 'Violation';
}

export function demand(condition: unknown, problem: () => string): asserts condition {
  if (!condition) throw new Violation(problem());
}

export type Data = ReadonlyMap<string, unknown>;

export type Intent =
  /** Has no condition. */
  | { readonly kind: 'note' }
  /** Adds 1 to `count`, under an id that other clients use too. */
  | { readonly kind: 'count' }
  | {
      readonly kind: 'transfer';
      readonly from: string;
      readonly to: string;
      readonly amount: number;
    }
  /** Takes the first of these keys that is free. */
  | { readonly kind: 'claim'; readonly seats: readonly string[] }
  /** Adds a key under `guest/` if it counts fewer than `maxGuests` there. */
  | { readonly kind: 'board' }
  /** Puts a document under `user/`, where a unique index covers `email`. */
  | { readonly kind: 'sign up' }
  /** Adds its token to the `fields` of `form`, and has no condition. */
  | { readonly kind: 'patch' }
  /** Read these lists, and wrote some of them back with its token on the end. */
  | { readonly kind: 'append'; reads: Data; readonly appends: readonly string[] };

/** One call that writes. Its transaction also sets `mark/TOKEN`, so the data shows if it applied. */
export interface Attempt {
  readonly token: string;
  readonly machine: string;
  readonly intent: Intent;
  readonly startedAt: number;
  /** Both are set once the write is acknowledged. */
  id?: string;
  acknowledgedAt?: number;
  /** The call threw, and promised that nothing was recorded. */
  isRefused?: boolean;
}

/** Everything that one listing returned. */
export interface Reading {
  readonly machine: string;
  readonly view: 'tentative' | 'committed' | 'fresh';
  readonly startedAt: number;
  readonly endedAt: number;
  readonly data: Data;
}

export interface ObservedOutcome {
  readonly outcome: string;
  readonly machine: string;
  readonly at: number;
}

/** A replica at the end of a run. */
export interface FinalState {
  readonly machine: string;
  /** It never came back, so it may be behind, and hold writes that nobody else does. */
  readonly isLost: boolean;
  readonly slot: number;
  /** As much of it as has not been compacted. */
  readonly log: readonly { readonly slot: number; readonly id: string; readonly status: string }[];
  readonly data: Data;
}

/** Properties of a run that exempt it from some checks. */
export interface Exemptions {
  /** Members are removed, or made readers, so a write without a condition can be rejected too. */
  readonly isAdministered?: boolean;
  /** A machine is rolled back, so outcomes can differ. */
  readonly mayDiverge?: boolean;
}

export class History {
  readonly exemptions: Exemptions;
  readonly attempts: Attempt[] = [];
  readonly readings: Reading[] = [];
  /** The first time that anyone saw each write's outcome. */
  readonly outcomes: Map<string, ObservedOutcome> = new Map();
  readonly #digests = new Map<number, string>();
  readonly #slots = new Map<string, number>();
  #time = 0;

  constructor(exemptions: Exemptions = {}) {
    this.exemptions = exemptions;
  }

  /** A clock that all clients share, and that never shows one time twice. */
  tick(): number {
    return ++this.#time;
  }

  /** No outcome ever changes, or differs between replicas. */
  sawOutcome(
    machine: string,
    id: string,
    ending: { status: string; reason?: string; alternative?: number; result?: unknown },
  ): void {
    if (this.exemptions.mayDiverge) return;
    const outcome = [
      ending.status,
      ending.reason ?? ending.alternative,
      JSON.stringify(ending.result),
    ]
      .join(' ')
      .trim();
    const first = this.outcomes.get(id) ?? { outcome, machine, at: this.tick() };
    this.outcomes.set(id, first);
    demand(
      first.outcome === outcome,
      () => `${id} was "${first.outcome}" on ${first.machine}, then "${outcome}" on ${machine}`,
    );
  }

  /** A repaired replica starts from its peer's slot, which may be an earlier one. */
  sawRepair(machine: string): void {
    this.#slots.delete(machine);
  }

  /** A slot has one digest, and a replica never goes back to an earlier slot. */
  sawStatus(machine: string, status: { slot: number; digest: string; witness?: true }): void {
    const { slot, digest, witness } = status;
    if (this.exemptions.mayDiverge) return;
    demand(
      witness || (this.#digests.get(slot) ?? digest) === digest,
      () => `${machine} has other data at slot ${slot} than was seen before`,
    );
    const before = this.#slots.get(machine) ?? 0;
    demand(slot >= before, () => `${machine} went back from slot ${before} to ${slot}`);
    if (!witness) this.#digests.set(slot, digest);
    this.#slots.set(machine, slot);
  }
}

export function hasApplied({ token }: Attempt, data: Data): boolean {
  return data.has(`mark/${token}`);
}

export function entriesUnder<T>(prefix: string, data: Data): [string, T][] {
  return [...data].filter(([key]) => key.startsWith(prefix)) as [string, T][];
}
