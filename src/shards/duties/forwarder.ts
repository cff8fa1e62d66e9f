// Takes the writes that are parked in a shard to the present owners of their keys, under their ids, and brings back how they ended.

import { limits } from '../../base/limits.ts';
import { type KeyRange, merged, overlapOf } from '../../base/range.ts';
import { deferredIn } from '../../machine/execute.ts';
import { lastParkedKey } from '../../machine/features/range-locks/rows.ts';
import { lockStepsOf } from '../../machine/features/range-locks/steps.ts';
import { footprintOf } from '../../machine/footprint.ts';
import type { Outcome } from '../../machine/outcome.ts';
import { anchorOf, encodeRetry } from '../../machine/retries.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { encodeTransaction } from '../../machine/transaction-codec.ts';
import type { ShardContext } from '../context.ts';
import type { Host } from '../hosting/host.ts';
import type { Hosts } from '../hosting/hosts.ts';
import { goneIn, Moved } from '../hosting/port.ts';
import { standingIn, withLockSteps } from '../hosting/steps.ts';
import type { Crossing } from '../keyspace/crossing.ts';
import type { Locator } from '../locator.ts';
import type { ShardId } from '../map/map.ts';
import type { Patience } from '../patience.ts';
import type { Reach } from '../reach.ts';
import { Turns } from './turns.ts';

export interface ForwarderDependencies extends ShardContext {
  readonly hosts: Hosts;
  readonly reach: Reach;
  readonly crossing: Crossing;
  readonly locator: Locator;
}

const gapMs = 3_000;
const maxBatch = 1_000;
/** A row can take 40 KiB. */
const settledAtOnce = 64;
const maxBatchBytes = 4 << 20;

interface Errand {
  readonly id: string;
  readonly transaction: Transaction;
  readonly ranges: KeyRange[];
}

/** Undefined for a write that spans shards, and goes alone. */
interface Batch {
  readonly shard: ShardId | undefined;
  readonly errands: Errand[];
  bytes: number;
}

export class Forwarder {
  readonly #engine: ForwarderDependencies;
  readonly #turns: Turns;

  constructor(engine: ForwarderDependencies) {
    this.#engine = engine;
    this.#turns = new Turns(engine);
  }

  async tend(): Promise<void> {
    const { hosts, atlas, root } = this.#engine;
    this.#turns.begin();
    // What a reader wrote in the root would be rejected.
    if (root.replica.barToWrite !== undefined) return;
    for (const host of [...hosts.all.values()]) {
      if (!host.isMember || atlas.shard(host.id)?.lost) continue;
      while (await host.read('committed', async (rows) => rows.get(lastParkedKey)))
        if (!(await this.#pass(host))) break;
    }
  }

  /** True if any write got its outcome. */
  async #pass(host: Host): Promise<boolean> {
    const engine = this.#engine;
    const shard = engine.atlas.shard(host.id);
    let isAnyDone = false;
    // One shard that is out of reach holds up only the writes that must follow those for it.
    const stuck = { ranges: [] as KeyRange[], shards: new Set<ShardId | undefined>() };
    for (const batch of shard ? await this.#batchesIn(host) : []) {
      const ranges = batch.errands.flatMap((errand) => errand.ranges);
      const isDue = this.#turns.isDue(batch.errands[0]?.id ?? '', shard ? [shard] : [], gapMs);
      const mayGo =
        isDue &&
        batch.shard !== host.id &&
        !stuck.shards.has(batch.shard) &&
        !overlapOf(ranges, stuck.ranges);
      const send = (): Promise<void> =>
        engine.during(undefined, (patience) => this.#send(host, batch, patience));
      if (mayGo && (await engine.troubles.watch('passing writes on', send))) isAnyDone = true;
      else {
        for (const range of ranges) stuck.ranges.push(range);
        if (batch.shard !== undefined) stuck.shards.add(batch.shard);
      }
    }
    return isAnyDone;
  }

  /** Writes for different shards share no key, so they may overtake each other; but none may overtake one that spans shards. */
  #batchesIn(host: Host): Promise<Batch[]> {
    const { atlas, locator } = this.#engine;
    return host.read('committed', async (rows) => {
      const batches: Batch[] = [];
      let behind: KeyRange[] = [];
      let open = new Map<ShardId | undefined, Batch>();
      for await (const parked of deferredIn(rows)) {
        const ranges = footprintOf(parked.transaction);
        const range = lockStepsOf(parked.transaction).length === 0 && goneIn(host.gates, ranges);
        // One that can run here only waits for an earlier one, or for a hold. Nothing may overtake it.
        if (!range || overlapOf(ranges, behind)) {
          if (lockStepsOf(parked.transaction).length === 0) behind = merged([...behind, ...ranges]);
          if (behind.length > maxBatch) break;
          continue;
        }
        if (atlas.split(range)[0]?.shard === host.id) {
          const moved = new Moved({
            range,
            isFrozen: false,
            epoch: (await standingIn(rows)).epoch,
          });
          await this.#engine.during(undefined, (patience) =>
            locator.correct(host.id, moved, patience),
          );
          if (atlas.split(range)[0]?.shard === host.id) break;
        }
        const shards = new Set(ranges.flatMap((one) => atlas.split(one).map(({ shard }) => shard)));
        const bytes = encodeTransaction(parked.transaction).length;
        // With its id it might be too large to send. The way across shards can reject it for that.
        const [shard] =
          shards.size === 1 && bytes < limits.maxTransactionBytes - 2 * limits.maxIdBytes
            ? shards
            : [];
        if (shard === undefined) open = new Map();
        let batch = open.get(shard);
        if (!batch || batch.errands.length >= maxBatch || batch.bytes >= maxBatchBytes) {
          if (batches.length >= maxBatch) break;
          batch = { shard, errands: [], bytes: 0 };
          batches.push(batch);
          if (shard !== undefined) open.set(shard, batch);
        }
        batch.errands.push({ ...parked, ranges });
        batch.bytes += bytes;
      }
      return batches;
    });
  }

  async #send(host: Host, { shard, errands }: Batch, patience: Patience): Promise<void> {
    const { reach, crossing } = this.#engine;
    const named = errands.map(({ id, transaction }) => ({ ...transaction, id }));
    const across = async (one: Transaction & { id: string }): Promise<Outcome[]> => [
      await (await crossing.run(one, { mustBeDecided: true }, patience)).final,
    ];
    const outcomes = await (shard === undefined
      ? across(named[0] as Transaction & { id: string })
      : reach.attempt(shard, patience, (port) => port.decide(named, patience)));
    const rows = errands.map(({ id, ranges }, index) => {
      const outcome = outcomes[index] as Outcome;
      const first = outcome.status === 'committed' ? { ...outcome, repeat: undefined } : outcome;
      return [id, encodeRetry(first, anchorOf(ranges))] as const;
    });
    const settling: Transaction[] = [];
    while (rows.length > 0)
      settling.push(withLockSteps([{ gate: 'settle', rows: rows.splice(0, settledAtOnce) }]));
    await host.decide(settling, patience);
    await this.#engine.hosts.gatherRejections();
  }
}
