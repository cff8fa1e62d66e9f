// Transactions across shards, by two-phase locking and commit. Keys are locked shard by shard in key order,
// which rules out deadlock. The first shard is the home. The write that releases the home's lock is the
// commit decision, and lists what the other shards must write. If that lock ends in any other way, the
// transaction has had no effect.

import { toHex } from '../../base/bytes.ts';
import { BoundError, LimitError } from '../../base/errors.ts';
import { type KeyRange, merged, overlapOf, type RowSource, rangeOfKey } from '../../base/range.ts';
import type { Reason } from '../../base/reason.ts';
import { textReason } from '../../base/reason.ts';
import { execute } from '../../machine/execute.ts';
import { refusalIn } from '../../machine/features/range-locks/range-locks.ts';
import type { LockStep } from '../../machine/features/range-locks/steps.ts';
import { footprintOf } from '../../machine/footprint.ts';
import { retryKey } from '../../machine/keys.ts';
import { deferred, type Outcome, rejected } from '../../machine/outcome.ts';
import { submissionOf } from '../../machine/outline.ts';
import { hasCode, rejection, storedReason } from '../../machine/reasons.ts';
import { anchorOf, decodeRetry, encodeRetry } from '../../machine/retries.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { decodeValue, encodeValue } from '../../machine/value.ts';
import { TrackedWrite } from '../../replica/tracked-write.ts';
import type { ShardContext } from '../context.ts';
import type { Deadline } from '../deadline.ts';
import type { Dispatcher } from '../dispatcher.ts';
import { GivenUp, type ShardEndpoint, type ShardView } from '../hosting/endpoint.ts';
import { stepIdPrefix, type Write, withLockSteps } from '../hosting/steps.ts';
import { rowKey, type ShardId } from '../map/map.ts';
import type { Piece } from '../map/map-cache.ts';
import { Pinned } from './pinned.ts';
import type { ShardProgress } from './shard-progress.ts';

interface Dependencies extends ShardContext {
  readonly dispatcher: Dispatcher;
}

export const decisionsPrefix: string = rowKey('decision/');
/** A lock on more ranges than this covers the single range that spans them. */
const maxRangesInHold = 500;
const maxBytesInHold = 64 << 10;
const tidyUpMs = 1_000;

/** The row that the home keeps until every other shard has done its part. */
interface Decision {
  readonly id: string;
  readonly parts: readonly { readonly shard: ShardId; readonly writes: readonly Write[] }[];
}

export const homeOf = (hold: string): ShardId => Number.parseInt(hold, 10);

/** Some of the keys cannot be locked, for example because they are under a lease. */
class CannotLockError extends Error {
  readonly reason: Reason;

  constructor(reason: Reason) {
    super(reason.code);
    this.reason = reason;
  }
}

function spanning(ranges: readonly KeyRange[]): readonly KeyRange[] {
  const bytes = ranges.reduce((sum, { gte, lt }) => sum + gte.length + lt.length, 0);
  if (ranges.length <= maxRangesInHold && bytes <= maxBytesInHold) return ranges;
  return [{ gte: (ranges[0] as KeyRange).gte, lt: (ranges.at(-1) as KeyRange).lt }];
}

function encodeDecision(decision: Decision): Uint8Array {
  try {
    return encodeValue(decision);
  } catch (cause) {
    throw new LimitError(
      'The transaction writes more than about 3 MiB in other shards than its first. Split it up.',
      { cause },
    );
  }
}

function partOf(name: string, id: string, writes: readonly Write[]): Transaction {
  return withLockSteps(
    [
      { gate: 'release', name, must: true },
      { gate: 'settle', rows: [], as: id },
    ],
    writes,
    { id: `${stepIdPrefix}${name}/part` },
  );
}

/** One attempt to lock a transaction's keys in all of its shards. */
class Locking {
  readonly name: string;
  readonly home: ShardId;
  readonly rows: Pinned = new Pinned();
  /** The shards that have been asked for a lock, each with the replica that confirmed it. */
  readonly endpoints: Map<ShardId, ShardEndpoint | undefined> = new Map();
  readonly views: Map<ShardId, ShardView> = new Map();
  /** Set once the decision has been sent. From then on only the home knows the outcome, so the locks must stay. */
  mayBeDecided = false;

  constructor(home: ShardId, random: Uint8Array) {
    this.home = home;
    this.name = `${home}-${toHex(random)}`;
  }
}

export class CrossShard {
  readonly #engine: Dependencies;

  constructor(engine: Dependencies) {
    this.#engine = engine;
  }

  /**
   * Makes one attempt to decide the transaction; `Dispatcher.retrying` makes the others. If its conditions
   * fail it throws and records nothing, unless `mustBeDecided`. That is for a write that may have been
   * recorded elsewhere, and so needs a stored outcome.
   */
  async run(
    transaction: Transaction & { id: string },
    { progress, mustBeDecided }: { progress?: ShardProgress; mustBeDecided: boolean },
    deadline: Deadline,
  ): Promise<TrackedWrite> {
    const { id, branches } = transaction;
    const ranges = merged(footprintOf(transaction));
    const anchor = anchorOf(ranges);
    const written = merged(
      branches.flatMap(({ mutations }) => mutations.map(({ key }) => rangeOfKey(key))),
    );
    const conclude = async (locking: Locking, verdict?: Outcome): Promise<TrackedWrite> => {
      const earlier = await locking.views.get(locking.home)?.get(retryKey(id));
      const first = earlier && decodeRetry(earlier).outcome;
      if (first && first !== deferred) return new TrackedWrite(id, first);
      const { outcome: found, changes } = verdict
        ? { outcome: verdict, changes: new Map() }
        : await execute({ id: undefined, branches }, locking.rows as RowSource);
      if (found.status === 'rejected' && !mustBeDecided) {
        await this.#decide(locking, undefined, [], deadline);
        throw rejection(found.reason);
      }
      const outcome =
        found.status === 'rejected'
          ? rejected(storedReason(found.reason, this.#engine.root.replica.edition))
          : found;
      await this.#decide(locking, [id, encodeRetry(outcome, anchor)], [...changes], deadline);
      return new TrackedWrite(id, outcome);
    };
    const releasing = (verdict?: Outcome) => (locking: Locking) =>
      conclude(locking, verdict).finally(() => locking.rows.release());
    try {
      return await this.#withLocks(ranges, written, progress, deadline, releasing());
    } catch (error) {
      if (!(error instanceof CannotLockError || error instanceof LimitError)) throw error;
      if (!mustBeDecided) throw error instanceof LimitError ? error : rejection(error.reason);
      return this.#withLocks(
        [rangeOfKey(anchor)],
        undefined,
        progress,
        deadline,
        releasing(
          rejected(error instanceof CannotLockError ? error.reason : textReason(error.message)),
        ),
      );
    }
  }

  /** The range as of one moment in the history of all shards. */
  snapshot(
    range: KeyRange,
    progress: ShardProgress | undefined,
    deadline: Deadline,
  ): Promise<Pinned> {
    return this.#withLocks([range], undefined, progress, deadline, async (locking) => {
      await this.#decide(locking, undefined, [], deadline);
      return locking.rows;
    });
  }

  /** Ends a transaction whose coordinator may be gone: completes it if it is decided, and otherwise aborts it. */
  async resolve(name: string, holder: ShardId, deadline: Deadline): Promise<void> {
    const { mapCache, dispatcher } = this.#engine;
    const home = homeOf(name);
    const release = withLockSteps([{ gate: 'release', name }]);
    const shard = mapCache.shard(home);
    const decisionAt = async (
      endpoint: ShardEndpoint,
      which: 'local' | 'committed',
    ): Promise<Uint8Array | undefined> => {
      const view = await endpoint.open({ view: which }, deadline);
      return Promise.resolve(view.get(decisionsPrefix + name)).finally(view.release);
    };
    let row: Uint8Array | undefined;
    if (shard === undefined && home > mapCache.map.epoch) return;
    if (shard?.lost?.donor !== undefined) {
      // The home is lost, so the copy that its recovery will use is the authority on the decision.
      const donor = dispatcher.endpointAt(shard, shard.lost.donor);
      if (donor === undefined) return;
      row = await decisionAt(donor, 'local');
    } else if (shard && !shard.lost)
      row = await dispatcher.on(home, deadline, async (endpoint) => {
        await endpoint.decide([release], deadline);
        return decisionAt(endpoint, 'committed');
      });
    // Mutant lock-released-unfinished: skip
    if (row) await this.finish(name, row, deadline);
    if (holder !== home)
      await dispatcher.on(holder, deadline, (endpoint) => endpoint.decide([release], deadline));
  }

  /** Applies a decision in every shard. Each applies its part exactly once, as that also releases its lock. */
  async finish(name: string, row: Uint8Array, deadline: Deadline): Promise<void> {
    const { mapCache, dispatcher } = this.#engine;
    const { id, parts } = decodeValue(row) as unknown as Decision;
    const isThere = (shard: ShardId): boolean =>
      mapCache.shard(shard) ? !mapCache.shard(shard)?.lost : shard > mapCache.map.epoch;
    const doing = parts.map(async ({ shard, writes }) => {
      if (isThere(shard))
        await dispatcher.on(shard, deadline, (endpoint) =>
          endpoint.decide([partOf(name, id, writes)], deadline),
        );
    });
    await Promise.allSettled(doing);
    await Promise.all(doing);
    const forget = withLockSteps([{ gate: 'release', name }], [[decisionsPrefix + name, null]]);
    if (isThere(homeOf(name)))
      await dispatcher.on(homeOf(name), deadline, (endpoint) =>
        endpoint.record([forget], deadline),
      );
  }

  async #withLocks<T>(
    ranges: readonly KeyRange[],
    written: readonly KeyRange[] | undefined,
    progress: ShardProgress | undefined,
    deadline: Deadline,
    work: (locking: Locking) => Promise<T>,
  ): Promise<T> {
    const { mapCache, dispatcher, environment } = this.#engine;
    const runs = runsOf(ranges.flatMap((range) => mapCache.split(range)));
    for (const run of runs)
      for (const piece of run.pieces) await progress?.catchUp(piece, deadline);
    const locking = new Locking((runs[0] as Run).shard, environment.randomBytes(12));
    const { name } = locking;
    // Check first that every shard is reachable, so that a doomed transaction locks nothing.
    for (const { shard } of runs) await dispatcher.attempt(shard, deadline, async () => {});
    try {
      for (const [index, { shard, pieces }] of runs.entries()) {
        const wanted = spanning(pieces.map(({ range }) => range));
        const writes =
          written && spanning(written.flatMap((one) => overlapOf([one], wanted) ?? []));
        const lock: LockStep = {
          gate: 'hold',
          name,
          ranges: wanted,
          writes,
          must: locking.endpoints.has(shard),
        };
        locking.endpoints.set(shard, undefined);
        await dispatcher.attempt(shard, deadline, async (endpoint) => {
          const [outcome] = await endpoint.decide(
            [withLockSteps([lock], [], { id: `${stepIdPrefix}${name}/${index}` })],
            deadline,
          );
          const refusal = refusalIn(outcome as Outcome);
          locking.endpoints.set(shard, endpoint);
          if (refusal === undefined) return;
          if (hasCode(refusal, 'range-closed'))
            for (const scope of lock.ranges)
              (await endpoint.open({ view: 'fresh', scope }, deadline)).release();
          if (hasCode(refusal, 'range-closed', 'lock-given-up')) throw new GivenUp();
          throw new CannotLockError(refusal);
        });
      }
      for (const [shard, endpoint] of locking.endpoints) {
        const request = {
          view: 'committed',
          hold: name,
          token: progress?.tokenFor(shard),
        } as const;
        const view = await (endpoint as ShardEndpoint).open(request, deadline);
        const own = runs.flatMap((run) =>
          run.shard === shard ? spanning(run.pieces.map(({ range }) => range)) : [],
        );
        locking.views.set(shard, view);
        locking.rows.add(shard, view, own);
        progress?.note(shard, view.token, written !== undefined);
      }
      return await work(locking);
    } catch (error) {
      locking.rows.release();
      throw error;
    } finally {
      if (!locking.mayBeDecided) await this.#release(name, [...locking.endpoints.keys()]);
    }
  }

  async #decide(
    locking: Locking,
    retry: readonly [string, Uint8Array] | undefined,
    writes: readonly Write[],
    deadline: Deadline,
  ): Promise<void> {
    const { name, home, rows } = locking;
    const writesIn = (shard: ShardId): Write[] =>
      writes.filter(([key]) => rows.at(key)?.shard === shard);
    const others = [...locking.endpoints.keys()].filter((shard) => shard !== home);
    const parts = others
      .map((shard) => ({ shard, writes: writesIn(shard) }))
      .filter((part) => part.writes.length > 0);
    const row = parts.length > 0 && encodeDecision({ id: retry?.[0] ?? '', parts });
    const lockSteps: LockStep[] = [{ gate: 'release', name, must: true }];
    if (retry) lockSteps.push({ gate: 'settle', rows: [retry], as: retry[0], must: true });
    const own = row ? [...writesIn(home), [decisionsPrefix + name, row] as const] : writesIn(home);
    const decision = withLockSteps(lockSteps, own, { id: `${stepIdPrefix}${name}` });

    // Check the sizes now: after the decision, no part may fail for being too large.
    for (const step of [
      decision,
      ...parts.map((part) => partOf(name, retry?.[0] ?? '', part.writes)),
    ])
      submissionOf(step);

    locking.mayBeDecided = retry !== undefined;
    const [outcome] = await this.#engine.dispatcher
      .on(home, deadline, (endpoint) => endpoint.decide([decision], deadline))
      .catch((error: unknown) => {
        if (retry === undefined) throw error;
        const { timeoutError } = deadline;
        deadline.timeoutError = (seconds) => inDoubt(timeoutError(seconds), retry[0]);
        throw inDoubt(error as Error, retry[0]);
      });
    locking.mayBeDecided = refusalIn(outcome as Outcome) === undefined;
    if (!locking.mayBeDecided) throw new GivenUp();
    const idle = others.filter((shard) => !parts.some((part) => part.shard === shard));
    // The transaction is decided. The voters' sweepers finish whatever fails from here on.
    await Promise.all([
      this.#release(name, idle),
      row && this.finish(name, row, deadline).catch(() => {}),
    ]);
  }

  async #release(name: string, shards: readonly ShardId[]): Promise<void> {
    const release = withLockSteps([{ gate: 'release', name }]);
    await Promise.allSettled(
      shards.map((shard) =>
        this.#engine.during(tidyUpMs, (deadline) =>
          this.#engine.dispatcher.attempt(shard, deadline, (endpoint) =>
            endpoint.record([release], deadline),
          ),
        ),
      ),
    );
  }
}

export function inDoubt({ message }: Error, id: string): BoundError {
  const doubt = `${message} The write may have been recorded: make it again with the id ${id}, and it applies once.`;
  return Object.assign(new BoundError(doubt), { id });
}

interface Run {
  readonly shard: ShardId;
  readonly pieces: Piece[];
}

/** Groups the pieces that lie in one stretch of the map, as those are locked in one step. */
function runsOf(pieces: readonly Piece[]): Run[] {
  const runs: Run[] = [];
  for (const piece of pieces) {
    const last = runs.at(-1);
    if (last && last.pieces[0]?.stretch === piece.stretch) last.pieces.push(piece);
    else runs.push({ shard: piece.shard, pieces: [piece] });
  }
  return runs;
}
