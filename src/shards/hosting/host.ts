import { UnreachableError } from '../../base/errors.ts';
import { inRange, type KeyRange, overlapOf, type RowSource } from '../../base/range.ts';
import { type Deferred, deferred } from '../../base/waiting.ts';
import { type Backend, during } from '../../database/backend.ts';
import type { Database } from '../../database/database.ts';
import { deferredIn } from '../../machine/execute.ts';
import { readCatalog } from '../../machine/feature-tables.ts';
import { hasBounds } from '../../machine/features/bounds/bound.ts';
import {
  closedRangesIn,
  endingHoldsIn,
  holdsIn,
  lastParkedKey,
} from '../../machine/features/range-locks/rows.ts';
import type { ClosedRanges } from '../../machine/features/range-locks/steps.ts';
import { lockStepsOf } from '../../machine/features/range-locks/steps.ts';
import { footprintOf } from '../../machine/footprint.ts';
import { allData, catalogKey } from '../../machine/keys.ts';
import type { Outcome } from '../../machine/outcome.ts';
import { submissionOf } from '../../machine/outline.ts';
import type { Transaction } from '../../machine/transaction.ts';
import type { WriteContext } from '../../replica/port.ts';
import type { Replica } from '../../replica/replica.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import {
  allHeld,
  type Frontier,
  formatSession,
  lackOf,
  parseSession,
} from '../../services/bounds/session-token.ts';
import type { Moment, SessionProgress, ViewName } from '../../services/calls.ts';
import type { Deadline } from '../deadline.ts';
import { rootId, type ShardId } from '../map/map.ts';
import { shardServiceName } from '../name.ts';
import {
  type Description,
  GivenUp,
  goneIn,
  type Listener,
  Moved,
  type ShardEndpoint,
  type ShardView,
  type Submitted,
  type ViewRequest,
} from './endpoint.ts';
import { followShard } from './following.ts';
import { standingIn, withLockSteps } from './steps.ts';

/** This member's replica of a shard, or of the root. */
export class ShardHost implements ShardEndpoint {
  readonly id: ShardId;
  readonly destination: { readonly shard: ShardId; readonly member: string };
  readonly member: string;
  readonly db: Database;
  readonly replica: Replica;
  readonly backend: Backend;
  /** The ranges that are closed or frozen here, as last committed. */
  closedRanges: ClosedRanges;
  /** False only if none of this member's writes here is, or will be, parked for another shard. */
  mayHaveParkedWrites = true;
  /** Set once the shard owns nothing. It then takes no more of users' writes. */
  isDraining = false;
  /** The number of users' writes that are being submitted and are not yet recorded. */
  arriving = 0;
  /** Rises each time the replica publishes, so that a waiter can tell whether anything has changed. */
  version = 0;
  /** Other members' writes that were forwarded here. Their rejections belong to their authors. */
  readonly passedOn: Set<TrackedWrite> = new Set();
  #lastWrite: TrackedWrite | undefined;
  readonly #settledAt: Partial<Record<ViewName, number>> = {};
  #published: Deferred<void> | undefined;

  constructor(id: ShardId, member: string, db: Database, onPublish: (host: ShardHost) => void) {
    this.id = id;
    this.destination = { shard: id, member };
    this.member = member;
    this.db = db;
    this.replica = db.replica;
    this.backend = db.runtime.backend({}, shardServiceName);
    this.closedRanges = closedRangesIn(this.replica.catalog) ?? this.#initiallyClosed;
    this.replica.observe({
      onPublish: () => {
        const closedRanges = closedRangesIn(this.replica.catalog) ?? this.closedRanges;
        this.mayHaveParkedWrites ||= closedRanges !== this.closedRanges;
        this.closedRanges = closedRanges;
        this.version++;
        this.#published?.resolve();
        this.#published = undefined;
        onPublish(this);
      },
    });
  }

  get #initiallyClosed(): ClosedRanges {
    return { closed: this.id === rootId ? [] : [allData], frozen: [] };
  }

  /** False while it is still joining. */
  get isMember(): boolean {
    return this.replica.log.heads.has(this.replica.self);
  }

  read<T>(view: 'local' | 'committed', read: (rows: Moment) => Promise<T>): Promise<T> {
    return during(this.backend, this.backend.moment(view), read);
  }

  /** The fast path of a read. Undefined unless the shard owns the keys, no write is parked and no hand-over is pending. */
  momentIfSettled(view: ViewName, range: KeyRange): Moment | undefined {
    if (hasBounds(this.replica.catalog) || goneIn(this.closedRanges, [range])) return undefined;
    const moment = this.backend.moment(view);
    if (!moment.ready && this.#settledAt[view] !== this.version) {
      const [parked, catalog] = [moment.find(lastParkedKey), moment.find(catalogKey)];
      for (const read of [parked, catalog]) if (read instanceof Promise) read.catch(() => {});
      if (!parked && !(catalog instanceof Promise) && !catalog?.[2])
        this.#settledAt[view] = this.version;
    }
    if (!moment.ready && this.#settledAt[view] === this.version) return moment;
    moment.release();
    return undefined;
  }

  async open(request: ViewRequest, deadline: Deadline): Promise<ShardView> {
    const { view, scope, token } = request;
    const session = sessionFrom(token);
    const backend = this.#backendFor(session, deadline);
    // The read waits only for the obstacles that existed when it began, or a busy key could starve it. A
    // write that was tentative then may still be parked, so that set is fixed only once those writes are
    // decided.
    let held: Frontier | undefined;
    let awaited: Set<string> | undefined;
    for (;;) {
      const { version } = this;
      const isListWhole = held !== undefined && (await this.#hasDecided(held));
      const signal = view === 'fresh' ? deadline.signal : deadline.outer;
      const moment = backend.moment(view, signal, request.extent);
      try {
        if (moment.ready) await moment.ready;
        const closedRanges = closedRangesIn(await readCatalog(moment)) ?? this.#initiallyClosed;
        const isSettled = view === 'fresh' || request.hold !== undefined;
        if (scope) await this.#throwIfMoved(closedRanges, [scope], isSettled, moment);
        const holds = isSettled ? await holdsIn(moment) : [];
        if (request.hold && !holds.some(({ name }) => name === request.hold)) throw new GivenUp();
        const all = isSettled ? [] : await this.#obstaclesTo(request, moment);
        const obstacles = all.filter((name) => awaited?.has(name) ?? true);
        if (isListWhole) awaited = new Set(obstacles);
        if (obstacles.length === 0)
          return {
            get: (key) => moment.get(key),
            find: (key) => moment.find(key),
            page: (scan, limit) => moment.page(scan, limit),
            release: () => moment.release(),
            closedRanges,
            token: session && formatSession(session.state),
            isHeld: holds.some(
              ({ name, ranges }) => name && overlapOf([request.extent ?? allData], ranges),
            ),
          };
      } catch (error) {
        moment.release();
        throw error;
      }
      moment.release();
      held ??= await this.replica.inspect(({ state }) => allHeld(state));
      await this.#changeAfter(version, deadline);
    }
  }

  /** Whether this replica believes that its shard still owns the user's keys in this range. */
  knows(range: KeyRange): boolean {
    return inRange(range.gte, allData) && !goneIn(this.closedRanges, [range]);
  }

  /** Whether a write to these keys is taken here, if only to be parked. */
  takes(ranges: readonly KeyRange[]): boolean {
    return !this.isDraining && !goneIn(this.closedRanges, ranges);
  }

  async submit(
    transaction: Transaction,
    { token, isRepeat }: { token?: string; isRepeat?: boolean },
    deadline: Deadline,
  ): Promise<Submitted> {
    const ranges = footprintOf(transaction);
    if (!this.takes(ranges))
      await this.read('committed', (rows) =>
        this.#throwIfMoved(this.closedRanges, ranges, true, rows),
      );
    this.#throwIfDraining();
    const session = sessionFrom(token);
    const backend = this.#backendFor(session, deadline);
    const tracked = await this.write(ranges, async () => {
      if (isRepeat) await this.#record([transaction]);
      return backend.submit(transaction, deadline.outer);
    });
    return { tracked, token: session && formatSession(session.state) };
  }

  /** Keeps count of a user's write while `submit` records it. */
  write(ranges: readonly KeyRange[], submit: () => Promise<TrackedWrite>): Promise<TrackedWrite> {
    const writing = submit();
    const end = (): void => {
      this.arriving--;
      this.mayHaveParkedWrites ||= overlapOf(ranges, this.closedRanges.closed) !== undefined;
    };
    this.arriving++;
    writing.then((tracked) => {
      this.#lastWrite = tracked;
      end();
    }, end);
    return writing;
  }

  /** Waits for this member's writes to these keys that are parked here, or are pending and may yet be. */
  async awaitOwn(ranges: readonly KeyRange[], deadline: Deadline): Promise<void> {
    // A member's writes are decided in order, so committing an empty one decides all before it.
    if (this.#lastWrite && !this.#lastWrite.outcome)
      await this.decide([withLockSteps([{ gate: 'settle', rows: [] }])], deadline);
    const ids = await this.read('committed', (rows) =>
      this.#obstaclesTo({ view: 'committed', awaitsOwn: true }, rows, ranges),
    );
    for (const id of ids) await deadline.wait(this.find(id).then((tracked) => tracked?.final));
  }

  async record(transactions: readonly Transaction[]): Promise<void> {
    await this.#record(transactions);
  }

  async decide(transactions: readonly Transaction[], deadline: Deadline): Promise<Outcome[]> {
    const trackedWrites = await this.#record(transactions, true);
    return deadline.wait(Promise.all(trackedWrites.map(({ final }) => final)));
  }

  find(id: string): Promise<TrackedWrite | undefined> {
    return this.backend.find(id);
  }

  async flush(token: string, deadline: Deadline): Promise<void> {
    (await this.open({ view: 'committed', token }, deadline)).release();
  }

  /** The keys of this member's writes that are parked here, or will be, for another shard. */
  async ownParkedKeys(): Promise<KeyRange[]> {
    const { version, arriving } = this;
    const ownParkedKeys = await this.read('local', async (rows) => {
      const found: KeyRange[] = [];
      for await (const { feed, transaction } of deferredIn(rows))
        if (feed === this.replica.self)
          for (const range of footprintOf(transaction)) found.push(range);
      return found;
    });
    if (ownParkedKeys.length === 0 && arriving === 0 && version === this.version)
      this.mayHaveParkedWrites = false;
    return ownParkedKeys;
  }

  async watch(range: KeyRange, listener: Listener): Promise<() => void> {
    return followShard(this, range, listener);
  }

  async describe(): Promise<Description> {
    const [{ slot, pending }, { members }] = await Promise.all([
      this.db.status(),
      this.db.members.list(),
    ]);
    return this.read('committed', async (rows) => {
      let parked = 0;
      for await (const _ of deferredIn(rows)) parked++;
      return {
        slot,
        pending,
        parked,
        holds: (await holdsIn(rows)).flatMap(({ name }) => name || []),
        voting: members.flatMap(({ name, weight }) => (weight > 0 ? name : [])),
        standing: await standingIn(rows),
      };
    });
  }

  #backendFor(session: SessionProgress | undefined, { timeoutMs }: Deadline): Backend {
    if (session === undefined && this.id !== rootId) return this.backend;
    return this.db.runtime.backend({ session, timeoutMs }, shardServiceName);
  }

  #record(transactions: readonly Transaction[], isPassing = false): Promise<TrackedWrite[]> {
    if (transactions.some((one) => lockStepsOf(one).length === 0)) this.#throwIfDraining();
    return Promise.all(
      transactions.map((transaction) => {
        const submission = submissionOf(transaction);
        const { id, operations, bytes } = submission;
        const record = async (step: WriteContext): Promise<TrackedWrite> => {
          const earlier = id === undefined ? undefined : await step.find(id);
          const tracked = earlier ?? step.recordFor(submission);
          if (!earlier && isPassing && lockStepsOf(transaction).length === 0)
            this.passedOn.add(tracked);
          return tracked;
        };
        return this.replica.update(record, { operations, bytes: bytes.length });
      }),
    );
  }

  #throwIfDraining(): void {
    if (this.isDraining) throw new UnreachableError('The shard is being wound up.');
  }

  async #throwIfMoved(
    closedRanges: ClosedRanges,
    ranges: readonly KeyRange[],
    mustBeOpen: boolean,
    rows: RowSource,
  ): Promise<void> {
    const gone = goneIn(closedRanges, ranges);
    const range = gone ?? (mustBeOpen ? overlapOf(ranges, closedRanges.frozen) : undefined);
    if (range) throw new Moved({ range, isFrozen: !gone, epoch: (await standingIn(rows)).epoch });
  }

  /** The parked writes and locks that a read must wait for. A session cannot tell which are its own, so it waits for all. */
  async #obstaclesTo(
    { scope, extent, token, awaitsOwn }: ViewRequest,
    rows: RowSource,
    wanted: readonly KeyRange[] = [extent ?? scope ?? allData],
  ): Promise<string[]> {
    const isSession = token !== undefined;
    const names: string[] = [];
    if (!isSession && !awaitsOwn) return names;
    for await (const { id, feed, transaction } of deferredIn(rows))
      if ((isSession || feed === this.replica.self) && overlapOf(footprintOf(transaction), wanted))
        names.push(id);
    if (!isSession) return names;
    const holds = await holdsIn(rows);
    for (const { name, ranges } of [...holds, ...(await endingHoldsIn(rows))])
      if (name && overlapOf(ranges, wanted)) names.push(name);
    return names;
  }

  #hasDecided(writes: Frontier): Promise<boolean> {
    return this.replica.inspect(({ state }) => lackOf(writes, 'committed', state) === undefined);
  }

  async #changeAfter(version: number, deadline: Deadline): Promise<void> {
    if (this.version !== version) return;
    this.#published ??= deferred();
    await deadline.wait(this.#published.promise);
  }
}

const sessionFrom = (token: string | undefined): SessionProgress | undefined =>
  token === undefined ? undefined : { state: parseSession(token), otherShards: '' };
