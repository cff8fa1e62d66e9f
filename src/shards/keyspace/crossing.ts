// Transactions across shards, by two-phase locking. The keys are held shard by shard, in key order, so
// that no two wait for each other. The first shard is the home: the write that ends the hold there is the
// decision, and names what the others must write. If the hold there ends any other way, nothing happened.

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
import { TrackedWrite } from '../../replica/receipts.ts';
import type { ShardContext } from '../context.ts';
import { GivenUp, type Port, type ShardView } from '../hosting/port.ts';
import { stepIdPrefix, type Write, withLockSteps } from '../hosting/steps.ts';
import type { Piece } from '../map/atlas.ts';
import { rowKey, type ShardId } from '../map/map.ts';
import type { Patience } from '../patience.ts';
import type { Reach } from '../reach.ts';
import { Pinned } from './pinned.ts';
import type { Trail } from './trail.ts';

interface Dependencies extends ShardContext {
  readonly reach: Reach;
}

export const decisionsPrefix: string = rowKey('decision/');
/** More are held as the one range that they span. */
const maxRangesInHold = 500;
const maxBytesInHold = 64 << 10;
const tidyUpMs = 1_000;

/** The row that the home keeps until every other shard has done its part. */
interface Decision {
  readonly id: string;
  readonly parts: readonly { readonly shard: ShardId; readonly writes: readonly Write[] }[];
}

export const homeOf = (hold: string): ShardId => Number.parseInt(hold, 10);

/** Some keys cannot be promised, as with those under a lease. */
class Obstructed extends Error {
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

/** One try at holding keys. */
class Holding {
  readonly name: string;
  readonly home: ShardId;
  readonly rows: Pinned = new Pinned();
  /** The shards that have been asked, each with the replica that has seen the hold. */
  readonly ports: Map<ShardId, Port | undefined> = new Map();
  readonly views: Map<ShardId, ShardView> = new Map();
  /** From then on, only the home knows how it ended. */
  mayBeDecided = false;

  constructor(home: ShardId, random: Uint8Array) {
    this.home = home;
    this.name = `${home}-${toHex(random)}`;
  }
}

export class Crossing {
  readonly #engine: Dependencies;

  constructor(engine: Dependencies) {
    this.#engine = engine;
  }

  /**
   * One try; `Reach.insist` makes the others. It ends with the transaction decided. One that fails is
   * refused, and leaves no trace, unless it `mustBeDecided`: it may then have been recorded elsewhere.
   */
  async run(
    transaction: Transaction & { id: string },
    { trail, mustBeDecided }: { trail?: Trail; mustBeDecided: boolean },
    patience: Patience,
  ): Promise<TrackedWrite> {
    const { id, branches } = transaction;
    const ranges = merged(footprintOf(transaction));
    const anchor = anchorOf(ranges);
    const written = merged(
      branches.flatMap(({ mutations }) => mutations.map(({ key }) => rangeOfKey(key))),
    );
    const conclude = async (holding: Holding, verdict?: Outcome): Promise<TrackedWrite> => {
      const earlier = await holding.views.get(holding.home)?.get(retryKey(id));
      const first = earlier && decodeRetry(earlier).outcome;
      if (first && first !== deferred) return new TrackedWrite(id, first);
      const { outcome: found, changes } = verdict
        ? { outcome: verdict, changes: new Map() }
        : await execute({ id: undefined, branches }, holding.rows as RowSource);
      if (found.status === 'rejected' && !mustBeDecided) {
        await this.#decide(holding, undefined, [], patience);
        throw rejection(found.reason);
      }
      const outcome =
        found.status === 'rejected'
          ? rejected(storedReason(found.reason, this.#engine.root.replica.edition))
          : found;
      await this.#decide(holding, [id, encodeRetry(outcome, anchor)], [...changes], patience);
      return new TrackedWrite(id, outcome);
    };
    const releasing = (verdict?: Outcome) => (holding: Holding) =>
      conclude(holding, verdict).finally(() => holding.rows.release());
    try {
      return await this.#holding(ranges, written, trail, patience, releasing());
    } catch (error) {
      if (!(error instanceof Obstructed || error instanceof LimitError)) throw error;
      if (!mustBeDecided) throw error instanceof LimitError ? error : rejection(error.reason);
      return this.#holding(
        [rangeOfKey(anchor)],
        undefined,
        trail,
        patience,
        releasing(rejected(error instanceof Obstructed ? error.reason : textReason(error.message))),
      );
    }
  }

  /** The range as of one moment in the history of all shards. */
  snapshot(range: KeyRange, trail: Trail | undefined, patience: Patience): Promise<Pinned> {
    return this.#holding([range], undefined, trail, patience, async (holding) => {
      await this.#decide(holding, undefined, [], patience);
      return holding.rows;
    });
  }

  /** Ends a transaction whose starter may have vanished: as decided, if it is, and otherwise without effect. */
  async resolve(name: string, holder: ShardId, patience: Patience): Promise<void> {
    const { atlas, reach } = this.#engine;
    const home = homeOf(name);
    const release = withLockSteps([{ gate: 'release', name }]);
    const shard = atlas.shard(home);
    const decisionAt = async (
      port: Port,
      which: 'local' | 'committed',
    ): Promise<Uint8Array | undefined> => {
      const view = await port.open({ view: which }, patience);
      return Promise.resolve(view.get(decisionsPrefix + name)).finally(view.release);
    };
    let row: Uint8Array | undefined;
    if (shard === undefined && home > atlas.map.epoch) return;
    if (shard?.lost?.donor !== undefined) {
      // The copy that will be taken says what was decided.
      const donor = reach.portAt(shard, shard.lost.donor);
      if (donor === undefined) return;
      row = await decisionAt(donor, 'local');
    } else if (shard && !shard.lost)
      row = await reach.on(home, patience, async (port) => {
        await port.decide([release], patience);
        return decisionAt(port, 'committed');
      });
    // Mutant lock-released-unfinished: skip
    if (row) await this.finish(name, row, patience);
    if (holder !== home)
      await reach.on(holder, patience, (port) => port.decide([release], patience));
  }

  /** Has every shard do its part of a decision. Each does so once, as it ends its hold. */
  async finish(name: string, row: Uint8Array, patience: Patience): Promise<void> {
    const { atlas, reach } = this.#engine;
    const { id, parts } = decodeValue(row) as unknown as Decision;
    const isThere = (shard: ShardId): boolean =>
      atlas.shard(shard) ? !atlas.shard(shard)?.lost : shard > atlas.map.epoch;
    const doing = parts.map(async ({ shard, writes }) => {
      if (isThere(shard))
        await reach.on(shard, patience, (port) =>
          port.decide([partOf(name, id, writes)], patience),
        );
    });
    await Promise.allSettled(doing);
    await Promise.all(doing);
    const forget = withLockSteps([{ gate: 'release', name }], [[decisionsPrefix + name, null]]);
    if (isThere(homeOf(name)))
      await reach.on(homeOf(name), patience, (port) => port.record([forget], patience));
  }

  async #holding<T>(
    ranges: readonly KeyRange[],
    written: readonly KeyRange[] | undefined,
    trail: Trail | undefined,
    patience: Patience,
    work: (holding: Holding) => Promise<T>,
  ): Promise<T> {
    const { atlas, reach, environment } = this.#engine;
    const runs = runsOf(ranges.flatMap((range) => atlas.split(range)));
    for (const run of runs) for (const piece of run.pieces) await trail?.catchUp(piece, patience);
    const holding = new Holding((runs[0] as Run).shard, environment.randomBytes(12));
    const { name } = holding;
    // Nothing is held for a transaction that cannot get to all of its shards.
    for (const { shard } of runs) await reach.attempt(shard, patience, async () => {});
    try {
      for (const [index, { shard, pieces }] of runs.entries()) {
        const wanted = spanning(pieces.map(({ range }) => range));
        const writes =
          written && spanning(written.flatMap((one) => overlapOf([one], wanted) ?? []));
        const gate: LockStep = {
          gate: 'hold',
          name,
          ranges: wanted,
          writes,
          must: holding.ports.has(shard),
        };
        holding.ports.set(shard, undefined);
        await reach.attempt(shard, patience, async (port) => {
          const [outcome] = await port.decide(
            [withLockSteps([gate], [], { id: `${stepIdPrefix}${name}/${index}` })],
            patience,
          );
          const refusal = refusalIn(outcome as Outcome);
          holding.ports.set(shard, port);
          if (refusal === undefined) return;
          if (hasCode(refusal, 'range-closed'))
            for (const scope of gate.ranges)
              (await port.open({ view: 'fresh', scope }, patience)).release();
          if (hasCode(refusal, 'range-closed', 'lock-given-up')) throw new GivenUp();
          throw new Obstructed(refusal);
        });
      }
      for (const [shard, port] of holding.ports) {
        const request = { view: 'committed', hold: name, token: trail?.tokenFor(shard) } as const;
        const view = await (port as Port).open(request, patience);
        const own = runs.flatMap((run) =>
          run.shard === shard ? spanning(run.pieces.map(({ range }) => range)) : [],
        );
        holding.views.set(shard, view);
        holding.rows.add(shard, view, own);
        trail?.note(shard, view.token, written !== undefined);
      }
      return await work(holding);
    } catch (error) {
      holding.rows.release();
      throw error;
    } finally {
      if (!holding.mayBeDecided) await this.#release(name, [...holding.ports.keys()]);
    }
  }

  async #decide(
    holding: Holding,
    retry: readonly [string, Uint8Array] | undefined,
    writes: readonly Write[],
    patience: Patience,
  ): Promise<void> {
    const { name, home, rows } = holding;
    const writesIn = (shard: ShardId): Write[] =>
      writes.filter(([key]) => rows.at(key)?.shard === shard);
    const others = [...holding.ports.keys()].filter((shard) => shard !== home);
    const parts = others
      .map((shard) => ({ shard, writes: writesIn(shard) }))
      .filter((part) => part.writes.length > 0);
    const row = parts.length > 0 && encodeDecision({ id: retry?.[0] ?? '', parts });
    const gates: LockStep[] = [{ gate: 'release', name, must: true }];
    if (retry) gates.push({ gate: 'settle', rows: [retry], as: retry[0], must: true });
    const own = row ? [...writesIn(home), [decisionsPrefix + name, row] as const] : writesIn(home);
    const decision = withLockSteps(gates, own, { id: `${stepIdPrefix}${name}` });

    // Once it is decided, no part may turn out to be too large.
    for (const step of [
      decision,
      ...parts.map((part) => partOf(name, retry?.[0] ?? '', part.writes)),
    ])
      submissionOf(step);

    holding.mayBeDecided = retry !== undefined;
    const [outcome] = await this.#engine.reach
      .on(home, patience, (port) => port.decide([decision], patience))
      .catch((error: unknown) => {
        if (retry === undefined) throw error;
        const { blame } = patience;
        patience.blame = (seconds) => inDoubt(blame(seconds), retry[0]);
        throw inDoubt(error as Error, retry[0]);
      });
    holding.mayBeDecided = refusalIn(outcome as Outcome) === undefined;
    if (!holding.mayBeDecided) throw new GivenUp();
    const idle = others.filter((shard) => !parts.some((part) => part.shard === shard));
    // It is decided. Whatever cannot be done now, the voters do later.
    await Promise.all([
      this.#release(name, idle),
      row && this.finish(name, row, patience).catch(() => {}),
    ]);
  }

  async #release(name: string, shards: readonly ShardId[]): Promise<void> {
    const release = withLockSteps([{ gate: 'release', name }]);
    await Promise.allSettled(
      shards.map((shard) =>
        this.#engine.during(tidyUpMs, (patience) =>
          this.#engine.reach.attempt(shard, patience, (port) => port.record([release], patience)),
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

/** The keys in one stretch of the map are held in one step. */
function runsOf(pieces: readonly Piece[]): Run[] {
  const runs: Run[] = [];
  for (const piece of pieces) {
    const last = runs.at(-1);
    if (last && last.pieces[0]?.stretch === piece.stretch) last.pieces.push(piece);
    else runs.push({ shard: piece.shard, pieces: [piece] });
  }
  return runs;
}
