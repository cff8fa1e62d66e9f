// Forwards the writes that are parked in a shard to the current owners of their keys, and records their outcomes.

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
import type { Deadline } from '../deadline.ts';
import type { Dispatcher } from '../dispatcher.ts';
import { goneIn, Moved } from '../hosting/endpoint.ts';
import type { ShardHost } from '../hosting/host.ts';
import type { ShardHosts } from '../hosting/hosts.ts';
import { standingIn, withLockSteps } from '../hosting/steps.ts';
import type { CrossShard } from '../keyspace/cross-shard.ts';
import type { Locator } from '../locator.ts';
import type { ShardId } from '../map/map.ts';
import { Stagger } from './stagger.ts';

export interface ForwarderDependencies extends ShardContext {
  readonly hosts: ShardHosts;
  readonly dispatcher: Dispatcher;
  readonly crossShard: CrossShard;
  readonly locator: Locator;
}

const gapMs = 3_000;
const maxBatch = 1_000;
/** An outcome's row can take 40 KiB, and this many must fit in one transaction. */
const settledAtOnce = 64;
const maxBatchBytes = 4 << 20;

interface ParkedWrite {
  readonly id: string;
  readonly transaction: Transaction;
  readonly ranges: KeyRange[];
}

/** `shard` is undefined for a write that spans shards, which is sent in a batch of its own. */
interface Batch {
  readonly shard: ShardId | undefined;
  readonly writes: ParkedWrite[];
  bytes: number;
}

export class Forwarder {
  readonly #engine: ForwarderDependencies;
  readonly #stagger: Stagger;

  constructor(engine: ForwarderDependencies) {
    this.#engine = engine;
    this.#stagger = new Stagger(engine);
  }

  async reconcile(): Promise<void> {
    const { hosts, mapCache, root } = this.#engine;
    this.#stagger.begin();
    // Forwarding can write in the root, which would reject the writes of a reader.
    if (root.replica.barToWrite !== undefined) return;
    for (const host of [...hosts.all.values()]) {
      if (!host.isMember || mapCache.shard(host.id)?.lost) continue;
      while (await host.read('committed', async (rows) => rows.get(lastParkedKey)))
        if (!(await this.#pass(host))) break;
    }
  }

  /** True if any write got its outcome. */
  async #pass(host: ShardHost): Promise<boolean> {
    const engine = this.#engine;
    const shard = engine.mapCache.shard(host.id);
    let isAnyDone = false;
    // An unreachable shard delays only its own writes, and later writes to the same keys.
    const stuck = { ranges: [] as KeyRange[], shards: new Set<ShardId | undefined>() };
    for (const batch of shard ? await this.#batchesIn(host) : []) {
      const ranges = batch.writes.flatMap((write) => write.ranges);
      const isDue = this.#stagger.isDue(batch.writes[0]?.id ?? '', shard ? [shard] : [], gapMs);
      const mayGo =
        isDue &&
        batch.shard !== host.id &&
        !stuck.shards.has(batch.shard) &&
        !overlapOf(ranges, stuck.ranges);
      const send = (): Promise<void> =>
        engine.during(undefined, (deadline) => this.#send(host, batch, deadline));
      if (mayGo && (await engine.problems.watch('passing writes on', send))) isAnyDone = true;
      else {
        for (const range of ranges) stuck.ranges.push(range);
        if (batch.shard !== undefined) stuck.shards.add(batch.shard);
      }
    }
    return isAnyDone;
  }

  /** Writes for different shards share no key, so they may overtake each other; but none may overtake one that spans shards. */
  #batchesIn(host: ShardHost): Promise<Batch[]> {
    const { mapCache, locator } = this.#engine;
    return host.read('committed', async (rows) => {
      const batches: Batch[] = [];
      let behind: KeyRange[] = [];
      let open = new Map<ShardId | undefined, Batch>();
      for await (const parked of deferredIn(rows)) {
        const ranges = footprintOf(parked.transaction);
        const range =
          lockStepsOf(parked.transaction).length === 0 && goneIn(host.closedRanges, ranges);
        // A write whose keys are still here waits only for a lock or an earlier write. Later ones stay behind it.
        if (!range || overlapOf(ranges, behind)) {
          if (lockStepsOf(parked.transaction).length === 0) behind = merged([...behind, ...ranges]);
          if (behind.length > maxBatch) break;
          continue;
        }
        if (mapCache.split(range)[0]?.shard === host.id) {
          const moved = new Moved({
            range,
            isFrozen: false,
            epoch: (await standingIn(rows)).epoch,
          });
          await this.#engine.during(undefined, (deadline) =>
            locator.correct(host.id, moved, deadline),
          );
          if (mapCache.split(range)[0]?.shard === host.id) break;
        }
        const shards = new Set(
          ranges.flatMap((one) => mapCache.split(one).map(({ shard }) => shard)),
        );
        const bytes = encodeTransaction(parked.transaction).length;
        // Adding its id may make the write too large. The cross-shard path can record that as a rejection.
        const [shard] =
          shards.size === 1 && bytes < limits.maxTransactionBytes - 2 * limits.maxIdBytes
            ? shards
            : [];
        if (shard === undefined) open = new Map();
        let batch = open.get(shard);
        if (!batch || batch.writes.length >= maxBatch || batch.bytes >= maxBatchBytes) {
          if (batches.length >= maxBatch) break;
          batch = { shard, writes: [], bytes: 0 };
          batches.push(batch);
          if (shard !== undefined) open.set(shard, batch);
        }
        batch.writes.push({ ...parked, ranges });
        batch.bytes += bytes;
      }
      return batches;
    });
  }

  async #send(host: ShardHost, { shard, writes }: Batch, deadline: Deadline): Promise<void> {
    const { dispatcher, crossShard } = this.#engine;
    const named = writes.map(({ id, transaction }) => ({ ...transaction, id }));
    const across = async (one: Transaction & { id: string }): Promise<Outcome[]> => [
      await (await crossShard.run(one, { mustBeDecided: true }, deadline)).final,
    ];
    const outcomes = await (shard === undefined
      ? across(named[0] as Transaction & { id: string })
      : dispatcher.attempt(shard, deadline, (endpoint) => endpoint.decide(named, deadline)));
    const rows = writes.map(({ id, ranges }, index) => {
      const outcome = outcomes[index] as Outcome;
      const first = outcome.status === 'committed' ? { ...outcome, repeat: undefined } : outcome;
      return [id, encodeRetry(first, anchorOf(ranges))] as const;
    });
    const settling: Transaction[] = [];
    while (rows.length > 0)
      settling.push(withLockSteps([{ gate: 'settle', rows: rows.splice(0, settledAtOnce) }]));
    await host.decide(settling, deadline);
    await this.#engine.hosts.gatherRejections();
  }
}
