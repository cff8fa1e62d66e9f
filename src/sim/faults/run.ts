import { systemSandbox } from '../../machine/features/procedures/sandbox/sandbox.ts';
import { defaultRetention, type Retention } from '../../replica/retention.ts';
import { windowBytes } from '../../sync/outbox.ts';
import { checkAcknowledged, checkOneHistory, checkOwnWrites } from '../checks/agreement.ts';
import { hasApplied } from '../checks/history.ts';
import { accounts, checkInvariants, openingBalance } from '../checks/invariants.ts';
import { checkBytesInFlight } from '../checks/queues.ts';
import { checkStrictlySerializable } from '../checks/serializability.ts';
import type { Machine } from '../world/machine.ts';
import { World } from '../world/world.ts';
import { administrationActions, compaction } from './administration.ts';
import { Bounded } from './bounds.ts';
import { clientActions, plainWrites, writeBallast } from './clients.ts';
import { contactActions, onDemandActions } from './contacts.ts';
import { rollBack, rot, survivalOfFork } from './disasters.ts';
import { documentActions, emailIndex } from './documents.ts';
import { bootSome, faultActions } from './faults.ts';
import { SharedFiles } from './files.ts';
import { endFaults, gatherRemains, heal } from './healing.ts';
import { Mail } from './mail.ts';
import type { Mark } from './marks.ts';
import { monitor } from './monitor.ts';
import { type Feature, type Plan, planOf } from './plan.ts';
import { Escrowed, Leased, procedures, Sessions } from './promises.ts';
import { changeRule } from './quorum-rules.ts';
import { type Action, type Mechanism, pairOf, Simulation } from './simulation.ts';

/** Far above any run that makes progress, so that a livelock fails instead of hanging. */
const maxEvents = 1_000_000;
/** The step at which a run that has one great event has it. */
const specialStep = 15;

const scantRetention: Partial<Retention> = {
  logBytes: 0,
  checkpointBytes: 600,
  pageBytes: 400,
  parcels: 4,
};

const disasters = { rotting: rot, forking: rollBack, steady: undefined, administered: undefined };

const mechanisms: Record<Feature, (simulation: Simulation) => Mechanism> = {
  bounds: (simulation) => new Bounded(simulation),
  sessions: (simulation) => new Sessions(simulation),
  escrow: (simulation) => new Escrowed(simulation),
  leases: (simulation) => new Leased(simulation),
  procedures: () => procedures,
  files: (simulation) => new SharedFiles(simulation),
  mail: (simulation) => new Mail(simulation),
};

export interface Result {
  readonly seed: number;
  /** What went wrong, if anything did. */
  readonly failure?: string;
  readonly marks: readonly Mark[];
  readonly transcript: readonly string[];
  readonly events: number;
  readonly writes: number;
}

/** One run: faults, then healing, then the checks. The same seed on the same code gives the same run. */
export async function simulate(seed: number, tamper?: (world: World) => void): Promise<Result> {
  const plan = planOf(seed);
  // Loaded now, as nothing within a run may wait for the real disk.
  if (plan.uses.includes('procedures')) await systemSandbox();
  const members = plan.weights.map((weight, index) => ({
    name: `m${index}`,
    weight,
    ...(plan.witness && index === plan.weights.length - 1 && { role: 'witness' as const }),
  }));
  const world = await World.found({
    seed,
    rule: plan.rule,
    members,
    isEncrypted: plan.isEncrypted,
    retention: {
      ...defaultRetention,
      ...(plan.compacts && scantRetention),
      ...(plan.witness === 'hasty' && { witnessLogBytes: 0 }),
      ...(plan.isLazy && { unreadWrites: 0 }),
      ...(plan.isCongested && { congestion: { operations: 4, bytes: 1 << 20 } }),
    },
  });
  const simulation = new Simulation(world, plan);
  simulation.note(JSON.stringify(plan));
  const onStray = (error: unknown): void => simulation.fail(error);
  process.on('unhandledRejection', onStray);
  let failure: string | undefined;
  try {
    await world.run(Promise.race([play(simulation, tamper), simulation.failure]), maxEvents);
  } catch (error) {
    failure = error instanceof Error ? (error.stack ?? error.message) : String(error);
  } finally {
    process.off('unhandledRejection', onStray);
  }
  const { marks, transcript, history } = simulation;
  return {
    seed,
    failure,
    marks: [...marks],
    transcript,
    events: world.scheduler.eventsRun,
    writes: history.attempts.length,
  };
}

async function play(simulation: Simulation, tamper?: (world: World) => void): Promise<void> {
  const { world, plan, random, history } = simulation;
  const used = plan.uses.map((feature) => mechanisms[feature](simulation));
  simulation.mechanisms = used;
  await prepare(simulation, used);
  tamper?.(world);

  // Each run stresses some actions and leaves others out.
  const actions = [...actionsOf(plan), ...used.flatMap(({ actions }) => actions)].map((action) => ({
    ...action,
    weight: action.weight * random.pick([0, 1, 1, 3]),
  }));
  const special = plan.isBulky ? writeBallast : disasters[plan.kind];
  for (let step = 0; step < plan.steps; step++) {
    const machine = random.pick(simulation.survivors);
    const { perform } =
      special && step === specialStep ? { perform: special } : random.pickWeighted(actions);
    simulation.spawn(() => perform(simulation, machine));
    await world.scheduler.sleep(random.exponential(plan.meanGapMs));
    bootSome(simulation);
  }
  await endFaults(simulation);
  if (plan.kind === 'forking') return survivalOfFork(simulation);
  await heal(simulation);

  const remains = await gatherRemains(simulation);
  const data = checkOneHistory(remains);
  checkAcknowledged(
    history,
    new Set([
      ...simulation.forgetful,
      ...remains.filter(({ isLost }) => isLost).map(({ machine }) => machine),
    ]),
    data,
  );
  checkOwnWrites(history);
  for (const mechanism of used) mechanism.check?.();
  checkInvariants(history.attempts, data, 'the final state');
  checkStrictlySerializable(history, data);
  if (
    history.attempts.some(
      (attempt) => !attempt.id && attempt.intent.kind !== 'count' && hasApplied(attempt, data),
    )
  ) {
    simulation.mark('unacknowledged write applied');
  }
}

function actionsOf({ kind, compacts, uses }: Plan): Action[] {
  return [
    ...(kind === 'forking' ? [plainWrites, plainWrites] : [...clientActions, ...documentActions]),
    ...contactActions,
    ...(uses.some((feature) => feature !== 'mail') ? onDemandActions : []),
    ...faultActions,
    ...(compacts ? [compaction] : []),
    ...(kind === 'administered' ? [...administrationActions, changeRule] : []),
  ];
}

/** Opens the accounts everywhere, then makes the disks and the network as the plan says. */
async function prepare(simulation: Simulation, used: readonly Mechanism[]): Promise<void> {
  const { world, plan } = simulation;
  const founder = (world.machines[0] as Machine).running;
  await founder.db.submit({ then: [{ index: emailIndex }] });
  for (const mechanism of used) await mechanism.prepare?.(founder);
  await founder.db.submit({
    then: [
      ...accounts.map((put) => ({ put, value: openingBalance })),
      { put: 'form', value: { fields: {} } },
    ],
  });
  const others = world.machines.slice(1).map((machine) => machine.running);
  if (plan.quorum) await founder.db.members.setQuorum(plan.quorum);
  for (let lap = 0; lap < 8 && (await founder.db.status()).pending > 0; lap++)
    for (const node of others) await world.exchange(node, founder);
  for (const node of others) await world.exchange(node, founder);
  // So that every member has heard every other keep to the bounds.
  for (let lap = 0; lap < 2 && founder.replica.hasBounds; lap++)
    for (const node of others) await world.exchange(node, founder);

  for (const machine of world.machines) {
    machine.disk.latencyMs = plan.diskLatencyMs;
    monitor(simulation, machine, machine.running);
  }
  const { network } = world;
  network.latencyMs = plan.networkLatencyMs;
  network.rates = plan.mishapRates;
  network.onMishap = (mishap, from, to) => {
    simulation.troubled.add(pairOf(from, to));
    simulation.mark(`message ${mishap}`, `a message from ${from} to ${to} is ${mishap}`);
  };
  network.onSend = (_, bytesInFlight) => {
    if (bytesInFlight < windowBytes) return;
    simulation.mark('window filled');
    simulation.spawn(() => checkBytesInFlight(bytesInFlight));
  };
}
