// One run with shards: clients, resharding and faults, then healing, then the checks.
import { pagesOf } from '../../base/range.ts';
import { defaultRetention } from '../../replica/retention.ts';
import { closedTo } from '../../shards/map/map.ts';
import { checkAcknowledged } from '../checks/agreement.ts';
import { demand } from '../checks/history.ts';
import { accounts, checkInvariants, openingBalance } from '../checks/invariants.ts';
import { checkStrictlySerializable } from '../checks/serializability.ts';
import { deadLinkIn, peersOf } from '../connected/switchboard.ts';
import type { Verdict } from '../connected/trial.ts';
import { World } from '../world/world.ts';
import { clients, readFresh } from './clients.ts';
import { Fleet, type Member } from './fleet.ts';
import type { ShardMark } from './marks.ts';
import { Observer } from './observer.ts';
import { Sequences } from './sequences.ts';
import { shardPlanOf, Trial } from './trial.ts';
import { administrators, faultsIn, reshard } from './upheavals.ts';

const maxHealingMs = 600_000;

export interface ShardResult extends Verdict<ShardMark> {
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
  const trial = new Trial(world, plan);
  const verdict = await trial.judge(() => play(trial));
  return { ...verdict, seed, writes: trial.history.attempts.length };
}

async function play(trial: Trial): Promise<void> {
  const { world, plan, random, history } = trial;
  const sequences = new Sequences();
  await prepare(trial);
  const actions = [
    ...trial.stressed([...clients, ...sequences.clients], [0, 1, 1, 3]),
    ...trial.stressed(administrators, [0.5, 1, 2]),
    ...trial.stressed(faultsIn(trial), [0, 0.5, 1, 2]),
  ];
  for (let step = 0; step < plan.steps; step++) {
    const [action, machine] = [random.pickWeighted(actions), random.pick(world.machines)];
    const member = trial.fleet.memberOn(machine);
    if ('strike' in action) action.strike(machine);
    else if (member) trial.call(member, () => action.act(trial, member));
    await world.scheduler.sleep(random.exponential(plan.meanGapMs));
  }
  await heal(trial);

  const [first, ...others] = trial.fleet.members as [Member, ...Member[]];
  const data = await readFresh(trial, first);
  for (const member of others)
    demand(
      JSON.stringify([...(await readFresh(trial, member))]) === JSON.stringify([...data]),
      () => `${member.name} and ${first.name} list different data`,
    );
  await checkStores(trial);
  if (plan.recovers) return;
  await askForReceipts(trial);
  checkAcknowledged(history, new Set(), data);
  checkInvariants(history.attempts, data, 'the final state');
  checkStrictlySerializable(history, data);
  sequences.check(data);
}

async function prepare(trial: Trial): Promise<void> {
  const { world, plan } = trial;
  const observer = new Observer(trial);
  trial.fleet = new Fleet(world, {
    peersOf: (name) => peersOf(plan, name),
    onShard: (node, shard, replica) => observer.watch(node, shard, replica),
    onRemove: () => trial.mark('shard wound up'),
    onStart(member) {
      member.engine.troubles.onBug = (error) => trial.fail(error);
      observer.watch(member, 0, member.replica);
    },
  });
  for (const machine of world.machines) {
    machine.disk.latencyMs = plan.diskLatencyMs;
    await trial.fleet.boot(machine);
  }
  world.network.latencyMs = plan.networkLatencyMs;
  const [founder] = trial.fleet.members as [Member];
  await (await founder.db.submit({ then: accounts.map((put) => ({ put, value: openingBalance })) }))
    .outcome;
  for (const { db } of trial.fleet.members) await db.fresh.get('count');
  for (let left = trial.random.integer(0, 4); left > 0; left--)
    await reshard(trial, founder, 'split');
  world.network.rates = plan.mishapRates;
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

async function heal(trial: Trial): Promise<void> {
  const { world, fleet } = trial;
  trial.endFaults();
  const endMs = world.scheduler.nowMs + maxHealingMs;
  for (let calm = 0; calm < 2; ) {
    for (const machine of world.machines)
      if (!machine.isOn) void trial.spawn(() => fleet.boot(machine));
    await world.scheduler.sleep(1_000);
    let unrest =
      trial.calls.size > 0 || fleet.members.length < world.machines.length
        ? 'a call has not ended'
        : undefined;
    for (const member of fleet.members) unrest = (await unrestIn(member)) ?? unrest;
    if (new Set(fleet.members.map(({ replica }) => replica.appliedSlot)).size > 1)
      unrest ??= 'the root has not reached everyone';
    unrest ??= await deadLinkIn(fleet.members);
    calm = unrest ? 0 : calm + 1;
    demand(world.scheduler.nowMs < endMs, () => `the shards did not come to rest: ${unrest}`);
    // A recovery whose request was cancelled, or whose target was lost in its turn, is asked for again.
    const [admin] = fleet.members;
    const { change, queued, shards } = (trial.plan.recovers && (await admin?.shards.list())) || {};
    const lost =
      !change &&
      queued === 0 &&
      shards?.find(({ state, prefixes }) => state === 'lost' && prefixes.length > 0);
    if (lost)
      await trial.spawn(() =>
        admin?.shards.recover(lost.name, { to: 'root', confirm: true, empty: true }),
      );
  }
}

/** A lone voter may crash in the flush that decides a write, and then nobody has seen how it ended. */
async function askForReceipts({ history, fleet }: Trial): Promise<void> {
  for (const { id, machine } of history.attempts) {
    if (id === undefined || history.outcomes.has(id)) continue;
    const receipt = await fleet.members.find(({ name }) => name === machine)?.db.receipt(id);
    if (receipt && receipt.status !== 'tentative')
      history.sawOutcome(machine, id, await receipt.outcome);
  }
}

/** Each member stores the shards that name it and no others, and each replica only its shard's keys. */
async function checkStores(trial: Trial): Promise<void> {
  for (const machine of trial.world.machines) {
    const { engine, name } = trial.fleet.memberOn(machine) as Member;
    const { shards, entries, abandoned } = engine.atlas.map;
    const named = shards
      .filter(({ voters }) => voters.some(({ id }) => id === engine.self))
      .map(({ id }) => id);
    const stored = trial.fleet.shardsOn(machine).filter((id) => !abandoned.includes(id));
    demand(
      String(stored.sort()) === String(named.sort()),
      () => `${name} stores shards ${stored}, and votes in ${named}`,
    );
    for (const host of engine.hosts.all.values())
      await host.read('committed', async (rows) => {
        for (const range of closedTo(entries, host.id))
          for await (const [row] of pagesOf(rows, { ...range, reverse: false }))
            demand(trial.plan.recovers, () => `${name} still has ${row?.[0]} in shard ${host.id}`);
      });
  }
}
