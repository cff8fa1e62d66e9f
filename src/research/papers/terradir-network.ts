// Shipped routers on simulated servers, which take time over each lookup and drop those that find the queue full.
import {
  type NodePlacement,
  type OwnedNode,
  Router,
  type RoutingSettings,
} from '../../shards/routing/router.ts';
import { Process } from '../../sim/world/process.ts';
import { Random } from '../../sim/world/random.ts';
import { Scheduler } from '../../sim/world/scheduler.ts';
import { at, sum, upTo } from '../lists.ts';
import { ServiceQueue } from './terradir-queue.ts';

export interface Setup {
  readonly servers: number;
  /** Of the binary tree, with the root's. */
  readonly levels: number;
  readonly queriesPerSecond: number;
  /** Demand is uniform for this long, and then has phases, each with a new ranking of the nodes. */
  readonly warmUpMs: number;
  readonly phases: number;
  readonly phaseMs: number;
  /** 0 is uniform. */
  readonly zipfOrder: number;
  /** Whether every server starts out knowing the root, and not only its own nodes' neighbours. */
  readonly isRootKnown?: boolean;
  readonly settings?: Partial<RoutingSettings>;
}

export interface Counts {
  queries: number;
  answered: number;
  /** Of those that were answered. */
  hops: number;
  /** At a full queue. */
  dropped: number;
  replicas: number;
}

const meanServiceMs = 20;
const queueLength = 32;
const hopMs = 25;
const paperSettings: Partial<RoutingSettings> = {
  cacheSize: 24,
  mapSize: 5,
  replicasPerOwnedNode: 2,
  // The paper counts a dropped query as lost.
  maxAttempts: 1,
  attemptTimeoutMs: 30_000,
};

/** In the order of a heap: node `i` has children `2i + 1` and `2i + 2`. */
function binaryTree({ servers, levels }: Setup, random: Random): OwnedNode[] {
  const places = shuffledIndexes(2 ** levels - 1, random).map((slot, index): NodePlacement => {
    const prefix = (index + 1).toString(2).slice(1);
    return { prefix, version: 1, shard: prefix, owners: [String(slot % servers)] };
  });
  return places.map((place, index) => ({
    place,
    parent: places[(index - 1) >> 1],
    children: places.slice(2 * index + 1, 2 * index + 3),
  }));
}

/** `Random.shuffled` takes quadratic time. */
function shuffledIndexes(count: number, random: Random): number[] {
  const lots = upTo(count).map(() => random.fraction());
  return upTo(count).sort((a, b) => at(lots, a) - at(lots, b));
}

/** Draws indexes with a chance proportional to 1 ÷ rank ^ order, for a random ranking. */
function zipf(count: number, order: number, random: Random): () => number {
  const ranking = shuffledIndexes(count, random);
  const totals: number[] = [];
  for (const rank of upTo(count)) totals.push((totals.at(-1) ?? 0) + (rank + 1) ** -order);
  return () => {
    const drawn = random.fraction() * at(totals, count - 1);
    let [low, high] = [0, count - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (at(totals, middle) > drawn) high = middle;
      else low = middle + 1;
    }
    return at(ranking, low);
  };
}

/** Counts the warm-up and the phases together, as the paper does. Throws if an answer is wrong. */
export async function runLookups(seed: string, setup: Setup): Promise<Counts> {
  // Demand has its own random generator, so that runs that differ in settings face the same queries.
  const [demand, random] = [new Random(`${seed} demand`), new Random(seed)];
  const scheduler = new Scheduler();
  const environment = new Process(scheduler, random, { offsetMs: 0 });
  const nodes = binaryTree(setup, demand);
  const queues = upTo(setup.servers).map(() => new ServiceQueue(queueLength));
  const counts: Counts = { queries: 0, answered: 0, hops: 0, dropped: 0, replicas: 0 };
  let wrongAnswers = 0;

  // Every request takes equally long to arrive, so its turn is known as soon as it is sent.
  const enqueue = (server: number, task: () => void): void => {
    const { nowMs } = scheduler;
    const endMs = at(queues, server).admit(nowMs + hopMs, random.exponential(meanServiceMs));
    if (endMs === undefined) counts.dropped++;
    else scheduler.after(endMs - nowMs, task);
  };

  const owned = upTo(setup.servers).map((): OwnedNode[] => []);
  for (const node of nodes) at(owned, Number(node.place.owners[0])).push(node);
  const routers: Router[] = queues.map((queue, index) => {
    const self = String(index);
    const router = new Router({
      self,
      environment,
      settings: { ...paperSettings, ...setup.settings },
      load: () => queue.loadAt(scheduler.nowMs),
      send(to, message) {
        const deliver = (): void => at(routers, Number(to)).receive(self, message);
        if (message.type === 'lookup') enqueue(Number(to), deliver);
        else scheduler.after(hopMs, deliver);
      },
    });
    router.own(at(owned, index));
    if (setup.isRootKnown) router.hint([at(nodes, 0).place]);
    return router;
  });

  const ask = async (server: number, key: string): Promise<void> => {
    const found = await at(routers, server)
      .lookup(key)
      .catch(() => undefined);
    if (found === undefined) return;
    if (found.place.prefix !== key) wrongAnswers++;
    counts.answered++;
    counts.hops += found.hops;
  };

  const play = async (): Promise<void> => {
    for (const phase of upTo(1 + setup.phases)) {
      const draw = zipf(nodes.length, phase === 0 ? 0 : setup.zipfOrder, demand);
      const endMs = setup.warmUpMs + phase * setup.phaseMs;
      while (scheduler.nowMs < endMs) {
        const [server, key] = [
          demand.integer(0, setup.servers - 1),
          at(nodes, draw()).place.prefix,
        ];
        counts.queries++;
        enqueue(server, () => void ask(server, key));
        await scheduler.sleep(demand.exponential(1_000 / setup.queriesPerSecond));
      }
    }
    await scheduler.sleep(paperSettings.attemptTimeoutMs ?? 0);
  };
  await scheduler.run(play());
  if (wrongAnswers > 0) throw new Error(`${wrongAnswers} lookups found the wrong node.`);
  return { ...counts, replicas: sum(routers.map((router) => router.replicasTaken)) };
}
