import { ClosedError } from '../base/errors.ts';
import type { RowSource } from '../base/range.ts';
import { type Deferred, deferred } from '../base/waiting.ts';
import { parseWriteId } from '../protocol/ids.ts';
import type { Outcome } from '../protocol/outcome.ts';
import { decodeRetryOutcome } from '../state/execute.ts';
import { retryKey } from '../state/keys.ts';
import { fromDisk, lastWordKey, outcomesKey } from './layout.ts';
import type { Ledger } from './ledger.ts';
import { decodeOutcomes } from './outcome-rows.ts';

/** How one write ends, as far as is known here. */
export class Fate {
  readonly id: string;
  #outcome: Outcome | undefined;
  #failure: Error | undefined;
  /** Made on demand: most writes are never waited for. */
  #waiters: Deferred<Outcome> | undefined;

  constructor(id: string, outcome?: Outcome) {
    this.id = id;
    this.#outcome = outcome;
  }

  get outcome(): Outcome | undefined {
    return this.#outcome;
  }

  get final(): Promise<Outcome> {
    this.#waiters ??= deferred();
    this.#notify();
    return this.#waiters.promise;
  }

  settle(outcome: Outcome): void {
    this.#outcome = outcome;
    this.#notify();
  }

  /** The outcome will not become known in this process. */
  abandon(failure: Error): void {
    this.#failure = failure;
    this.#notify();
  }

  #notify(): void {
    if (this.#outcome !== undefined) this.#waiters?.resolve({ ...this.#outcome });
    else if (this.#failure !== undefined) this.#waiters?.reject(this.#failure);
  }
}

/** The undecided writes that someone holds a receipt for. */
export class Receipts {
  readonly #open = new Map<string, Fate>();

  get size(): number {
    return this.#open.size;
  }

  follow(id: string): Fate {
    const fate = this.#open.get(id) ?? new Fate(id);
    this.#open.set(id, fate);
    return fate;
  }

  settle(id: string, outcome: Outcome): void {
    if (this.#open.size === 0) return;
    this.#open.get(id)?.settle(outcome);
    this.#open.delete(id);
  }

  abandon(failure: Error): void {
    for (const fate of this.#open.values()) fate.abandon(failure);
    this.#open.clear();
  }

  /** Looks each open receipt up again in a ledger loaded afresh. Returns the way to act on that. */
  async review(ledger: Ledger, committed: RowSource): Promise<() => void> {
    const found: [Fate, Fate | undefined][] = [];
    for (const fate of [...this.#open.values()])
      found.push([fate, await this.find(fate.id, ledger, committed)]);
    return () => {
      for (const [fate, now] of found) {
        if (now === fate) continue;
        this.#open.delete(fate.id);
        if (now?.outcome) fate.settle(now.outcome);
        else
          fate.abandon(
            new ClosedError(
              `The write ${fate.id} was decided so long ago that its receipt is no longer kept.`,
            ),
          );
      }
    };
  }

  /** Finds any member's write by its id. The tentative state must be settled. */
  async find(id: string, ledger: Ledger, committed: RowSource): Promise<Fate | undefined> {
    // A write that was carried over from another history keeps its id, of whichever form, as a retry id.
    const retried =
      (ledger.halt && (await committed.get(lastWordKey(id)))) ??
      (await committed.get(retryKey(id)));
    if (retried !== undefined)
      return new Fate(
        id,
        fromDisk(() => decodeRetryOutcome(retried)),
      );
    if (ledger.tentative.writes(retryKey(id))) return this.follow(id);
    const position = parseWriteId(id);
    if (position === undefined) return undefined;
    const write = ledger.backlog.find(position)?.writes[position.index];
    if (write !== undefined)
      return write.kind === 'transaction' && write.id !== id ? undefined : this.follow(id);
    const stored = await committed.get(outcomesKey(position));
    const outcome = stored && decodeOutcomes(stored).outcomes[position.index];
    return outcome && new Fate(id, outcome);
  }
}
