import { present } from '../base/assert.ts';
import type { Row, RowSource, Scan } from '../base/range.ts';
import { parseWriteId } from '../consensus/ids.ts';
import { hasBounds } from '../machine/features/bounds/bound.ts';
import type { StateKey } from '../machine/keys.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { Replica } from '../replica/replica.ts';
import type { TrackedWrite } from '../replica/tracked-write.ts';
import type { View } from '../replica/view.ts';
import type { Caller, Calls, Follower, Moment, Scope, ViewName } from '../services/calls.ts';
import type { Services } from '../services/services.ts';
import type { Backend, EscrowHoldings } from './backend.ts';
import { holdingsIn } from './coordination/escrow.ts';

class LocalMoment implements Moment {
  readonly ready: Promise<unknown> | undefined;
  readonly #replica: Replica;
  readonly #isTentative: boolean;
  #view: View | undefined;
  #isReleased = false;

  constructor(replica: Replica, isTentative: boolean) {
    this.#replica = replica;
    this.#isTentative = isTentative;
    this.ready = this.#hold();
    // The caller may never read it, and so never see the error.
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

/** The calls as the replica answers them by itself, with no regard to bounds or to quorums. */
function replicaCalls(replica: Replica): Calls {
  return {
    moment(view) {
      replica.throwIfWitness();
      return new LocalMoment(replica, view === 'tentative' || view === 'local');
    },
    submit: (transaction, signal) => replica.submit(transaction, signal),
    async find(id) {
      if (parseWriteId(id)?.feed !== replica.self) replica.throwIfWitness();
      return replica.inspect((step) => step.find(id));
    },
    follow(follower) {
      replica.throwIfWitness();
      return replica.observe(follower);
    },
  };
}

/** A replica in this process, behind the wrappers of its services. */
export class LocalBackend implements Backend {
  readonly #replica: Replica;
  readonly #services: Services;
  readonly #wrap: () => Calls;
  #wrapped: Calls;
  #serviceCount: number;

  constructor(replica: Replica, services: Services, caller: Caller, below: string | undefined) {
    this.#replica = replica;
    this.#services = services;
    this.#wrap = () => services.wrap(replicaCalls(replica), caller, below);
    this.#wrapped = this.#wrap();
    this.#serviceCount = services.all.length;
  }

  get environment(): Backend['environment'] {
    return this.#replica.environment;
  }

  get hasBounds(): boolean {
    return hasBounds(this.#replica.catalog);
  }

  get appliedSlot(): number {
    return this.#replica.appliedSlot;
  }

  /** A service may be added at any time, so the calls are wrapped again when one has been. */
  get #calls(): Calls {
    const { length } = this.#services.all;
    if (length !== this.#serviceCount) [this.#wrapped, this.#serviceCount] = [this.#wrap(), length];
    return this.#wrapped;
  }

  moment(view: ViewName, signal?: AbortSignal, scope?: Scope): Moment {
    return this.#calls.moment(view, signal, scope);
  }

  submit(transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite> {
    return this.#calls.submit(transaction, signal);
  }

  find(id: string): Promise<TrackedWrite | undefined> {
    return this.#calls.find(id);
  }

  follow(follower: Follower): () => void {
    return this.#calls.follow(follower);
  }

  async holdings(withEscrow: boolean): Promise<EscrowHoldings> {
    this.#replica.throwIfWitness();
    return this.#replica.inspect((step) => holdingsIn(step, withEscrow));
  }

  throwIfClosed(): void {
    this.#replica.throwIfClosed();
  }
}
