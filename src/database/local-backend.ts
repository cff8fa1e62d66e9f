import { present } from '../base/assert.ts';
import { inRange, type Row, type RowSource, type Scan } from '../base/range.ts';
import { parseWriteId } from '../consensus/ids.ts';
import { holdsAt } from '../machine/features/bounds/bound.ts';
import type { StateKey } from '../machine/keys.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { TrackedWrite } from '../replica/receipts.ts';
import type { Replica } from '../replica/replica.ts';
import type { View } from '../replica/view.ts';
import { Enforcer } from '../services/bounds/enforcer.ts';
import { overlaps } from '../services/bounds/weights.ts';
import { FreshReads } from '../services/fresh-reads/fresh-reads.ts';
import {
  type Backend,
  type Follower,
  type Holdings,
  laterMoment,
  type Moment,
  type Scope,
  type ViewName,
} from './backend.ts';
import { holdingsIn } from './coordination/escrow.ts';

class LocalMoment implements Moment {
  readonly ready: Promise<unknown> | undefined;
  readonly #replica: Replica;
  readonly #isTentative: boolean;
  #view: View | undefined;
  #isReleased = false;

  constructor(replica: Replica, isTentative: boolean, notBefore?: Promise<unknown>) {
    this.#replica = replica;
    this.#isTentative = isTentative;
    this.ready = notBefore ? notBefore.then(() => this.#hold()) : this.#hold();
    // A snapshot may never be read.
    this.ready?.catch(() => {});
  }

  get #held(): View {
    return present(this.#view, 'a moment is read while it is held');
  }

  get #rows(): RowSource {
    return this.#isTentative ? this.#held.tentative : this.#held.committed;
  }

  get(key: StateKey): ReturnType<RowSource['get']> {
    return this.#rows.get(key);
  }

  page(scan: Scan, limit: number): Promise<Row[]> {
    return this.#rows.page(scan, limit);
  }

  find(key: StateKey): Row | undefined | Promise<Row | undefined> {
    const view = this.#held;
    const pending = this.#isTentative ? view.pendingVersion(key) : undefined;
    if (pending) return pending.value ? [key, pending.value, true] : undefined;
    const found = view.committed.get(key);
    if (found instanceof Promise) return found.then((value) => value && [key, value]);
    return found && [key, found];
  }

  release(): void {
    if (!this.#isReleased) this.#view?.release();
    this.#isReleased = true;
  }

  #hold(): Promise<unknown> | undefined {
    const replica = this.#replica;
    if (this.#isReleased) return undefined;
    if (replica.recovering) return replica.recovering.then(() => this.#hold());
    this.#view = this.#isTentative ? replica.tentativeView() : replica.view();
    return this.#isTentative && !this.#view.isComplete ? this.#view.complete() : undefined;
  }
}

/** A replica in this process. */
export class LocalBackend implements Backend {
  readonly #replica: Replica;
  readonly #enforcer: Enforcer;
  readonly #timeoutMs: number | undefined;

  /** `timeoutMs` takes the place of the bounds' own. */
  constructor(replica: Replica, timeoutMs?: number) {
    this.#replica = replica;
    this.#enforcer = Enforcer.of(replica);
    this.#timeoutMs = timeoutMs;
  }

  get environment(): Backend['environment'] {
    return this.#replica.environment;
  }

  get hasBounds(): boolean {
    return this.#replica.hasBounds;
  }

  get appliedSlot(): number {
    return this.#replica.appliedSlot;
  }

  moment(view: ViewName, signal?: AbortSignal, scope?: Scope): Moment {
    this.#replica.throwIfWitness();
    const bounded =
      view === 'tentative' && this.#replica.hasBounds
        ? this.#withinBounds(scope, signal)
        : undefined;
    if (bounded) return bounded;
    const notBefore = view === 'fresh' ? FreshReads.of(this.#replica).catchUp(signal) : undefined;
    return new LocalMoment(this.#replica, view === 'tentative' || view === 'local', notBefore);
  }

  async holdings(withEscrow: boolean): Promise<Holdings> {
    this.#replica.throwIfWitness();
    return this.#replica.inspect((step) => holdingsIn(step, withEscrow));
  }

  submit(transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite> {
    return this.#enforcer.submit(transaction, signal, this.#timeoutMs);
  }

  async find(id: string): Promise<TrackedWrite | undefined> {
    if (parseWriteId(id)?.feed !== this.#replica.self) this.#replica.throwIfWitness();
    return this.#replica.inspect((step) => step.find(id));
  }

  follow(follower: Follower): () => void {
    this.#replica.throwIfWitness();
    return this.#replica.observe(follower);
  }

  throwIfClosed(): void {
    this.#replica.throwIfClosed();
  }

  /** Undefined if no bound covers the scope. */
  #withinBounds(scope: Scope | undefined, signal: AbortSignal | undefined): Moment | undefined {
    const replica = this.#replica;
    const bounds = replica.bounds.filter((bound) => {
      if (bound.subscription || !holdsAt(bound, replica.self)) return false;
      return typeof scope === 'string'
        ? inRange(scope, bound.range)
        : overlaps(scope ?? bound.range, bound.range);
    });
    if (bounds.length === 0) return undefined;
    const deadline = this.#enforcer.deadline(signal, this.#timeoutMs, bounds);
    return laterMoment(
      this.#enforcer.reading.read(
        bounds,
        deadline,
        (view) => new LocalMoment(replica, view === 'tentative'),
      ),
    );
  }
}
