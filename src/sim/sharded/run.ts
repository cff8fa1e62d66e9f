// One run with shards: clients, resharding and faults, then healing, then the checks.
import { pagesOf } from '../../base/range.ts';
import { defaultRetention } from '../../replica/retention.ts';
import { closedTo } from '../../shards/map/map.ts';
import { checkAcknowledged } from '../checks/agreement.ts';
import { demand } from '../checks/history.ts';
import { accounts, checkInvariants, openingBalance } from '../checks/invariants.ts';
import { checkStrictlySerializable } from '../checks/serializability.ts';
import { deadLinkIn, peersOf } from '../connected/dialer.ts';
import type { RunResult } from '../connected/simulation.ts';
import { World } from '../world/world.ts';
import { clients, readFresh } from './clients.ts';
import { type Member, ShardCluster } from './cluster.ts';
import { administrators, faultsIn, reshard } from './faults.ts';
import type { ShardMark } from './marks.ts';
import { Observer } from './observer.ts';
import { Sequences } from './sequences.ts';
import { ShardSimulation, shardPlanOf } from './simulation.ts';

const maxHealingMs = 600_000;

export interface ShardResult extends RunResult<ShardMark> {
  readonly seed: number;
  readonly writes: number;
}

export async function simulateShards(seed: number): Promise<ShardResult> {
  const plan = shardPlanOf(seed);
  const members = Array.from({ length: plan.size }, (_, at) => ({
    name: `m${at}`,
    weight: at < plan.rootVoters ? 1 : 0,
  }));
  const scant = { logBytes: 0, checkpointBytes: 2_000, pageBytes: 1_000 };
  const retention = { ...defaultRetention, ...(plan.compacts && scant) };
  const world = await World.found({ seed, rule: 'resilient', members, retention });
  const simulation = new ShardSimulation(world, plan);
  const verdict = await simulation.judge(() => play(simulation));
  return { ...verdict, seed, writes: simulation.history.attempts.length };
}

async function play(simulation: ShardSimulation): Promise<void> {
  const { world, plan, random, history } = simulation;
  const sequences = new Sequences();
  await prepare(simulation);
  const actions = [
    ...simulation.stressed([...clients, ...sequences.clients], [0, 1, 1, 3]),
    ...simulation.stressed(administrators, [0.5, 1, 2]),
    ...simulation.stressed(faultsIn(simulation), [0, 0.5, 1, 2]),
  ];
  for (let step = 0; step < plan.steps; step++) {
    const [action, machine] = [random.pickWeighted(actions), random.pick(world.machines)];
    const member = simulation.cluster.memberOn(machine);
    if ('strike' in action) action.strike(machine);
    else if (member) simulation.call(member, () => action.act(simulation, member));
    await world.scheduler.sleep(random.exponential(plan.meanGapMs));
  }
  await heal(simulation);

  const [first, ...others] = simulation.cluster.members as [Member, ...Member[]];
  const data = await readFresh(simulation, first);
  for (const member of others)
    demand(
      JSON.stringify([...(await readFresh(simulation, member))]) === JSON.stringify([...data]),
      () => `${member.name} and ${first.name} list different data`,
    );
  await checkStores(simulation);
  if (plan.recovers) return;
  await askForReceipts(simulation);
  checkAcknowledged(history, new Set(), data);
  checkInvariants(history.attempts, data, 'the final state');
  checkStrictlySerializable(history, data);
  sequences.check(data);
}

async function prepare(simulation: ShardSimulation): Promise<void> {
  const { world, plan } = simulation;
  const observer = new Observer(simulation);
  simulation.cluster = new ShardCluster(world, {
    peersOf: (name) => peersOf(plan, name),
    onShard: (node, shard, replica) => observer.watch(node, shard, replica),
    onRemove: () => simulation.mark('shard wound up'),
    onStart(member) {
      member.engine.problems.onBug = (error) => simulation.fail(error);
      observer.watch(member, 0, member.replica);
    },
  });
  for (const machine of world.machines) {
    machine.disk.latencyMs = plan.diskLatencyMs;
    await simulation.cluster.boot(machine);
  }
  world.network.latencyMs = plan.networkLatencyMs;
  const [founder] = simulation.cluster.members as [Member];
  await (await founder.db.submit({ then: accounts.map((put) => ({ put, value: openingBalance })) }))
    .outcome;
  for (const { db } of simulation.cluster.members) await db.fresh.get('count');
  for (let left = simulation.random.integer(0, 4); left > 0; left--)
    await reshard(simulation, founder, 'split');
  world.network.rates = plan.messageFaultRates;
}

/** Why the shards are not at rest, if they are not. */
async function unrestIn({ name, shards, db }: Member): Promise<string | undefined> {
  const list = await shards.list();
  const { pending } = await db.status();
  const isBusy = list.shards.some(
    ({ state, pending, parked, holds }) => state !== 'serving' || pending !== 0 || parked || holds,
  );
  return list.change || list.queued > 0 || pending > 0 || isBusy
    ? `${name} has ${pending} pending, and sees ${JSON.stringify(list)}`
    : undefined;
}

async function heal(simulation: ShardSimulation): Promise<void> {
  const { world, cluster } = simulation;
  simulation.endFaults();
  const endMs = world.scheduler.nowMs + maxHealingMs;
  for (let calm = 0; calm < 2; ) {
    for (const machine of world.machines)
      if (!machine.isOn) void simulation.spawn(() => cluster.boot(machine));
    await world.scheduler.sleep(1_000);
    let unrest =
      simulation.calls.size > 0 || cluster.members.length < world.machines.length
        ? 'a call has not ended'
        : undefined;
    for (const member of cluster.members) unrest = (await unrestIn(member)) ?? unrest;
    if (new Set(cluster.members.map(({ replica }) => replica.appliedSlot)).size > 1)
      unrest ??= 'the root has not reached everyone';
    unrest ??= await deadLinkIn(cluster.members);
    calm = unrest ? 0 : calm + 1;
    demand(world.scheduler.nowMs < endMs, () => `the shards did not come to rest: ${unrest}`);
    // A recovery whose request was cancelled, or whose target was lost in its turn, is asked for again.
    const [admin] = cluster.members;
    const { change, queued, shards } =
      (simulation.plan.recovers && (await admin?.shards.list())) || {};
    const lost =
      !change &&
      queued === 0 &&
      shards?.find(({ state, prefixes }) => state === 'lost' && prefixes.length > 0);
    if (lost)
      await simulation.spawn(() =>
        admin?.shards.recover(lost.name, { to: 'root', confirm: true, empty: true }),
      );
  }
}

/** A lone voter may crash in the flush that decides a write, and then nobody has seen how it ended. */
async function askForReceipts({ history, cluster }: ShardSimulation): Promise<void> {
  for (const { id, machine } of history.attempts) {
    if (id === undefined || history.outcomes.has(id)) continue;
    const receipt = await cluster.members.find(({ name }) => name === machine)?.db.receipt(id);
    if (receipt && receipt.status !== 'tentative')
      history.sawOutcome(machine, id, await receipt.outcome);
  }
}

/** Each member stores the shards that name it and no others, and each replica only its shard's keys. */
async function checkStores(simulation: ShardSimulation): Promise<void> {
  for (const machine of simulation.world.machines) {
    const { engine, name } = simulation.cluster.memberOn(machine) as Member;
    const { shards, entries, abandoned } = engine.mapCache.map;
    const named = shards
      .filter(({ voters }) => voters.some(({ id }) => id === engine.self))
      .map(({ id }) => id);
    const stored = simulation.cluster.shardsOn(machine).filter((id) => !abandoned.includes(id));
    demand(
      String(stored.sort()) === String(named.sort()),
      () => `${name} stores shards ${stored}, and votes in ${named}`,
    );
    for (const host of engine.hosts.all.values())
      await host.read('committed', async (rows) => {
        for (const range of closedTo(entries, host.id))
          for await (const [row] of pagesOf(rows, { ...range, reverse: false }))
            demand(
              simulation.plan.recovers,
              () => `${name} still has ${row?.[0]} in shard ${host.id}`,
            );
      });
  }
}
