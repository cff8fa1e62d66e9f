// One run with shards: clients, resharding and faults, then healing, then the checks.
import { pagesOf } from '../../base/range.ts';
import { defaultRetention } from '../../replica/retention.ts';
import { closedTo } from '../../shards/map/map.ts';
import { checkAcknowledged } from '../checks/agreement.ts';
import { demand } from '../checks/history.ts';
import { accounts, checkInvariants, openingBalance } from '../checks/invariants.ts';
import { checkStrictlySerializable } from '../checks/serializability.ts';
import { untilKilled } from '../world/machine.ts';
import { World } from '../world/world.ts';
import { type Client, clients, readFresh } from './clients.ts';
import { Fleet, type Member } from './fleet.ts';
import type { ShardMark } from './marks.ts';
import { Observer } from './observer.ts';
import { Sequences } from './sequences.ts';
import { type ShardPlan, shardPlanOf, Trial } from './trial.ts';
import { administrators, faults, reshard } from './upheavals.ts';

const maxEvents = 3_000_000;
const maxHealingMs = 600_000;

export interface ShardResult {
  readonly seed: number;
  readonly failure?: string;
  readonly marks: readonly ShardMark[];
  readonly transcript: readonly string[];
  readonly events: number;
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
  trial.note(JSON.stringify(plan));
  const onStray = (error: unknown): void => trial.fail(error);
  process.on('unhandledRejection', onStray);
  let failure: string | undefined;
  try {
    await world.run(Promise.race([play(trial), trial.failure]), maxEvents);
  } catch (error) {
    failure = error instanceof Error ? (error.stack ?? error.message) : String(error);
  } finally {
    process.off('unhandledRejection', onStray);
  }
  const { marks, transcript, history } = trial;
  return {
    seed,
    failure,
    marks: [...marks],
    transcript,
    events: world.scheduler.eventsRun,
    writes: history.attempts.length,
  };
}

function peersOf({ shape, size }: ShardPlan, name: string): string[] {
  const at = Number(name.slice(1));
  if (shape === 'ring') return [`m${(at + 1) % size}`];
  return Array.from({ length: shape === 'star' ? Math.min(at, 1) : at }, (_, other) => `m${other}`);
}

async function play(trial: Trial): Promise<void> {
  const { world, plan, random, history } = trial;
  const sequences = new Sequences();
  await prepare(trial);
  const stressed = <T extends { weight: number }>(all: readonly T[], factors: number[]): T[] =>
    all.map((one) => ({ ...one, weight: one.weight * random.pick(factors) }));
  const actions = [
    ...stressed([...clients, ...sequences.clients], [0, 1, 1, 3]),
    ...stressed(administrators, [0.5, 1, 2]),
    ...stressed(faults, [0, 0.5, 1, 2]),
  ];
  for (let step = 0; step < plan.steps; step++) {
    const [action, machine] = [random.pickWeighted(actions), random.pick(world.machines)];
    const member = trial.fleet.memberOn(machine);
    if ('strike' in action) action.strike(trial, machine);
    else if (member) call(trial, member, action);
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
  checkAcknowledged(history, new Set(), data);
  checkInvariants(history.attempts, data, 'the final state');
  checkStrictlySerializable(history, data);
  sequences.check(data);
}

function call(trial: Trial, member: Member, client: Client): void {
  const running = untilKilled(
    member.process,
    trial.spawn(() => client.act(trial, member)),
  );
  trial.calls.add(running);
  void running.then(() => trial.calls.delete(running));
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

/** A link to a member that has crashed swallows the answers to its fresh reads until it times out. */
async function deadLinkIn(members: readonly Member[]): Promise<string | undefined> {
  const peers = new Map<string, readonly string[]>();
  for (const { name, db } of members) peers.set(name, (await db.status()).connected);
  for (const [name, others] of peers)
    for (const other of others)
      if (!peers.get(other)?.includes(name)) return `${name} still has a dead link to ${other}`;
  return undefined;
}

async function heal(trial: Trial): Promise<void> {
  const { world, fleet } = trial;
  trial.isHealing = true;
  trial.note('the faults end');
  world.network.unblockAll();
  world.network.rates = {};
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
