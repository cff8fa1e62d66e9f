import { firstRelease } from '../../consensus/software.ts';
import { hasBounds } from '../../machine/features/bounds/bound.ts';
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
import { administrationActions, changeRule, compaction } from './administration.ts';
import { BoundsWorkload } from './bounds.ts';
import { clientActions, plainWrites, writeBulk } from './clients.ts';
import { contactActions, onDemandActions } from './contacts.ts';
import { EscrowWorkload, LeaseWorkload, procedures, SessionWorkload } from './coordination.ts';
import { checkForkRecovery, corruptRow, rollBack } from './corruption.ts';
import { alterSemantics, checkDivergence } from './divergence.ts';
import { documentActions, emailIndex } from './documents.ts';
import { bootSome, faultActions } from './faults.ts';
import { FilesWorkload } from './files.ts';
import { endFaults, heal, readFinalStates } from './healing.ts';
import { MailboxWorkload } from './mail.ts';
import type { Mark } from './marks.ts';
import { monitor } from './monitor.ts';
import { type Plan, planOf, type WorkloadName } from './plan.ts';
import { type Action, pairOf, Simulation, type Workload } from './simulation.ts';
import { UpgradeWorkload } from './upgrades.ts';

/** Far above any run that makes progress, so that a livelock fails instead of hanging. */
const maxEvents = 1_000_000;
/** The step of a run's one-off event, if its plan has one: a bulk write, bit rot or a rollback. */
const specialStep = 15;

const scantRetention: Partial<Retention> = {
  logBytes: 0,
  checkpointBytes: 600,
  pageBytes: 400,
  parcels: 4,
};

const corruptions = {
  rotting: corruptRow,
  forking: rollBack,
  steady: undefined,
  administered: undefined,
};

const workloads: Record<WorkloadName, (simulation: Simulation) => Workload> = {
  bounds: (simulation) => new BoundsWorkload(simulation),
  sessions: (simulation) => new SessionWorkload(simulation),
  escrow: (simulation) => new EscrowWorkload(simulation),
  leases: (simulation) => new LeaseWorkload(simulation),
  procedures: () => procedures,
  files: (simulation) => new FilesWorkload(simulation),
  upgrade: (simulation) => new UpgradeWorkload(simulation),
  mail: (simulation) => new MailboxWorkload(simulation),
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
    software: plan.uses.includes('upgrade') ? firstRelease : undefined,
    retention: {
      ...defaultRetention,
      ...(plan.compacts && scantRetention),
      ...(plan.witness === 'hasty' && { witnessLogBytes: 0 }),
      ...(plan.isLazy && { unreadWrites: 0 }),
      ...(plan.evicts && { supersededBytes: 0 }),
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
  const used = plan.uses.map((workloadName) => workloads[workloadName](simulation));
  simulation.workloads = used;
  await prepare(simulation, used);
  tamper?.(world);

  // Each run stresses some actions and leaves others out.
  const actions = [...actionsOf(plan), ...used.flatMap(({ actions }) => actions)].map((action) => ({
    ...action,
    weight: action.weight * random.pick([0, 1, 1, 3]),
  }));
  const special = plan.isBulky
    ? writeBulk
    : plan.alteration
      ? alterSemantics
      : corruptions[plan.kind];
  for (let step = 0; step < plan.steps; step++) {
    const machine = random.pick(simulation.survivors);
    const { perform } =
      special && step === specialStep ? { perform: special } : random.pickWeighted(actions);
    simulation.spawn(() => perform(simulation, machine));
    await world.scheduler.sleep(random.exponential(plan.meanGapMs));
    bootSome(simulation);
  }
  await endFaults(simulation);
  if (plan.alteration) return checkDivergence(simulation);
  if (plan.kind === 'forking') return checkForkRecovery(simulation);
  await heal(simulation);

  const finalStates = await readFinalStates(simulation);
  const data = checkOneHistory(finalStates);
  checkAcknowledged(
    history,
    new Set([
      ...simulation.lostOwnWrites,
      ...finalStates.filter(({ isLost }) => isLost).map(({ machine }) => machine),
    ]),
    data,
  );
  checkOwnWrites(history);
  for (const workload of used) workload.check?.();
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
    ...(uses.some((workloadName) => workloadName !== 'mail' && workloadName !== 'upgrade')
      ? onDemandActions
      : []),
    ...faultActions,
    ...(compacts ? [compaction] : []),
    ...(kind === 'administered' ? [...administrationActions, changeRule] : []),
  ];
}

/** Commits the initial data everywhere, then sets the planned latencies and fault rates. */
async function prepare(simulation: Simulation, used: readonly Workload[]): Promise<void> {
  const { world, plan } = simulation;
  const founder = (world.machines[0] as Machine).running;
  await founder.db.submit({ then: [{ index: emailIndex }] });
  for (const workload of used) await workload.prepare?.(founder);
  await founder.db.submit({
    then: [
      ...accounts.map((put) => ({ put, value: openingBalance })),
      // Large enough for its tentative versions to be evicted.
      { put: 'form', value: { fields: {}, notes: ' '.repeat(200) } },
    ],
  });
  const others = world.machines.slice(1).map((machine) => machine.running);
  if (plan.quorum) await founder.db.members.setQuorum(plan.quorum);
  for (let lap = 0; lap < 8 && (await founder.db.status()).pending > 0; lap++)
    for (const node of others) await world.exchange(node, founder);
  for (const node of others) await world.exchange(node, founder);
  // Bounded reads need a report from every writer, so let those go round before the faults.
  for (let lap = 0; lap < 2 && hasBounds(founder.replica.catalog); lap++)
    for (const node of others) await world.exchange(node, founder);

  for (const machine of world.machines) {
    machine.disk.latencyMs = plan.diskLatencyMs;
    monitor(simulation, machine, machine.running);
  }
  const { network } = world;
  network.latencyMs = plan.networkLatencyMs;
  network.rates = plan.messageFaultRates;
  network.onMessageFault = (messageFault, from, to) => {
    simulation.faulted.add(pairOf(from, to));
    simulation.mark(
      `message ${messageFault}`,
      `a message from ${from} to ${to} is ${messageFault}`,
    );
  };
  network.onSend = (_, bytesInFlight) => {
    if (bytesInFlight < windowBytes) return;
    simulation.mark('window filled');
    simulation.spawn(() => checkBytesInFlight(bytesInFlight));
  };
}
