// One run with a job pool: clients and faults, then healing, then the checks.
import { defaultRetention } from '../../replica/retention.ts';
import { demand } from '../checks/history.ts';
import { deadLinkIn } from '../connected/dialer.ts';
import { type Fault, faultsOf } from '../connected/faults.ts';
import type { RunResult } from '../connected/simulation.ts';
import { World } from '../world/world.ts';
import { Clients } from './clients.ts';
import { type Member, PoolCluster } from './cluster.ts';
import { type PoolMark, PoolSimulation, poolPlanOf } from './simulation.ts';

/** With no run starting meanwhile. Longer than a run may wait for an input. */
const maxStandstillMs = 200_000;

export interface PoolResult extends RunResult<PoolMark> {
  readonly seed: number;
  /** Of jobs. */
  readonly writes: number;
}

export async function simulatePool(seed: number): Promise<PoolResult> {
  const plan = poolPlanOf(seed);
  const members = Array.from({ length: plan.size }, (_, at) => ({
    name: `m${at}`,
    weight: at < plan.voters ? 1 : 0,
  }));
  const scant = { logBytes: 0, checkpointBytes: 4_000, pageBytes: 2_000 };
  const retention = { ...defaultRetention, ...(plan.compacts && scant) };
  const world = await World.found({ seed, rule: 'resilient', members, retention });
  const simulation = new PoolSimulation(world, plan);
  return {
    ...(await simulation.judge(() => play(simulation))),
    seed,
    writes: simulation.orders.size,
  };
}

async function play(simulation: PoolSimulation): Promise<void> {
  const { world, plan, random } = simulation;
  const cluster = new PoolCluster(simulation);
  const clients = new Clients(simulation, cluster);
  world.network.latencyMs = plan.networkLatencyMs;
  for (const machine of world.machines) {
    machine.disk.latencyMs = plan.diskLatencyMs;
    await cluster.boot(machine);
  }
  if (random.chance(0.8)) await world.scheduler.sleep(2_000);
  world.network.rates = plan.messageFaultRates;
  const actions = [
    ...simulation.stressed(clients.all, [0.5, 1, 2]),
    ...simulation.stressed(faultsIn(simulation, cluster), [0, 0.5, 1, 2]),
  ];
  for (let step = 0; step < plan.steps; step++) {
    const [action, machine] = [random.pickWeighted(actions), random.pick(world.machines)];
    const member = cluster.memberOn(machine);
    if ('strike' in action) action.strike(machine);
    else if (member) simulation.call(member, () => action.act(member));
    await world.scheduler.sleep(random.exponential(plan.meanGapMs));
  }
  await heal(simulation, cluster);

  const jobs = await random.pick(cluster.members).jobs.list();
  for (const member of cluster.members)
    demand(
      JSON.stringify(await member.jobs.list()) === JSON.stringify(jobs),
      () => `${member.name} lists other jobs than the rest`,
    );
  for (const token of simulation.owed)
    demand(
      jobs.some(({ command }) => command[0] === token),
      () => `job ${token} was acknowledged, and is gone`,
    );
  for (const job of jobs) {
    await clients.checkBelongings(random.pick(cluster.members), job);
    if (job.status === 'failed') simulation.mark('job failed for good');
    if (job.status === 'succeeded' && job.nodes > 1) simulation.mark('parallel job done');
  }
}

function faultsIn(simulation: PoolSimulation, cluster: PoolCluster): Fault[] {
  const common = faultsOf(simulation, {
    partitionGaps: 25,
    isUp: (machine) => cluster.memberOn(machine) !== undefined,
    boot: (machine) => cluster.boot(machine),
    onPause({ name }) {
      for (const run of simulation.audit.runs) if (run.worker.name === name) run.isExcused = true;
    },
  });
  const setClock: Fault['strike'] = ({ name, clock }) => {
    simulation.note(`${name}'s clock jumps`);
    clock.offsetMs += simulation.random.pick([-86_400_000, -5_000, 5_000, 86_400_000]);
  };
  return [...common, { weight: 0.3, strike: setClock }];
}

/** Why that member is not at rest, if it is not. */
async function unrestIn({ name, db, jobs, work }: Member): Promise<string | undefined> {
  const open = (await jobs.list()).find(({ code, committed }) => code === undefined || !committed);
  if (open) return `${name} sees ${JSON.stringify(open)}`;
  const busy = (await jobs.workers()).find(({ running, queued }) => running + queued > 0);
  if (busy) return `${busy.name} keeps room for a job that has ended`;
  if (work?.runtime.stalls.size) return `${name} has not cleared ${[...work.runtime.stalls]}`;
  // With short leases, one is always being renewed.
  const write = (await db.status()).oldestPending.find(({ summary }) => !/^renew/.test(summary));
  return write && `${name} has a pending write: ${write.summary}`;
}

async function heal(simulation: PoolSimulation, cluster: PoolCluster): Promise<void> {
  const { world, audit } = simulation;
  const { scheduler, machines } = world;
  simulation.endFaults();
  let progress = { runs: -1, atMs: 0 };
  for (let calm = 0; calm < 2; ) {
    for (const machine of machines)
      if (!machine.isOn) void simulation.spawn(() => cluster.boot(machine));
    await scheduler.sleep(500 + simulation.random.exponential(1_500));
    let unrest: string | undefined;
    for (const member of cluster.members) unrest ??= await unrestIn(member);
    if (simulation.calls.size > 0 || cluster.members.length < machines.length)
      unrest ??= 'a call has not ended';
    unrest ??= await deadLinkIn(cluster.members);
    calm = unrest ? 0 : calm + 1;
    if (audit.runs.length > progress.runs)
      progress = { runs: audit.runs.length, atMs: scheduler.nowMs };
    demand(
      scheduler.nowMs < progress.atMs + maxStandstillMs,
      () => `the pool did not come to rest: ${unrest}`,
    );
  }
}
