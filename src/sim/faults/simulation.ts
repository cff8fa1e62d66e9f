import { QuorateError } from '../../base/errors.ts';
import { type Deferred, deferred } from '../../base/waiting.ts';
import { holds } from '../../consensus/quorum/gates.ts';
import { parseSpec } from '../../consensus/quorum/spec.ts';
import type { Peers } from '../../sync/peers.ts';
import { BallotAudit } from '../checks/ballots.ts';
import { CausalAudit } from '../checks/causality.ts';
import { History } from '../checks/history.ts';
import type { Machine, Node } from '../world/machine.ts';
import type { Random } from '../world/random.ts';
import type { World } from '../world/world.ts';
import type { Mark } from './marks.ts';
import type { Plan } from './plan.ts';

/** Something that a run may do at a step. run.ts lists them. */
export interface Action {
  /** Its frequency, relative to those of the other actions. */
  readonly weight: number;
  /** `machine` is drawn at random from those that are not lost, and may be off. */
  perform(simulation: Simulation, machine: Machine): unknown;
}

/** The clients of one feature, and the checks of its guarantees. A plan picks some workloads. */
export interface Workload {
  readonly actions: readonly Action[];
  /** Runs before the faults. What it writes is committed everywhere. */
  prepare?(founder: Node): Promise<void>;
  /** Called for each replica that starts after `prepare`. */
  onStart?(machine: Machine, node: Node): void;
  /** Runs as the faults end, before anything has healed. */
  onFaultsEnd?(): void;
  /** Runs once the faults have ended and the members have healed. */
  finish?(members: readonly Node[]): Promise<void>;
  check?(): void;
}

/** What the actions and checks of one run share. */
export class Simulation {
  readonly world: World;
  readonly random: Random;
  readonly plan: Plan;
  readonly history: History;
  readonly ballots: BallotAudit = new BallotAudit();
  readonly causality: CausalAudit = new CausalAudit();
  /** Syncs a node with the shared folder, in a run that has one. */
  syncMailbox: ((node: Node) => Promise<void>) | undefined;
  /** Each running node's sessions. */
  readonly peers: WeakMap<Node, Peers> = new WeakMap();
  workloads: readonly Workload[] = [];
  readonly marks: Set<Mark> = new Set();
  readonly transcript: string[] = [];
  /** Each machine's weight, or the weight that it is joining with. */
  readonly weights: Map<Machine, number>;
  readonly lost: Set<Machine> = new Set();
  /**
   * Machines whose disk has been full, and pairs whose messages were tampered with. Errors that
   * those faults cause are expected.
   */
  readonly faulted: Set<string> = new Set();
  /** The machine whose disk has rotted, or that is rolled back. */
  victim: Machine | undefined;
  /** Machines that lost a part of their own feed, and so may have lost writes that they acknowledged. */
  readonly lostOwnWrites: Set<string> = new Set();
  /** Machines that someone has tried to remove or to give another role. Their writes may come to nothing. */
  readonly mayLoseRights: Set<string> = new Set();
  /** The members, and the ids of the bounds, whose end has been committed on any machine. */
  readonly removed: Set<string> = new Set();
  readonly endedBounds: Set<string> = new Set();
  /** Machines that have run older software since some member may have recorded an upgrade. */
  readonly laggards: Set<string> = new Set();
  /** The last slot that any machine has shown to be final. */
  finalSlot = 0;
  readonly #healing: Deferred<void> = deferred();
  /** Every fault ends once this is set. */
  isHealing = false;
  readonly #failure: Deferred<never> = deferred();

  constructor(world: World, plan: Plan) {
    this.world = world;
    this.random = world.random;
    this.plan = plan;
    this.history = new History({
      isAdministered: plan.kind === 'administered',
      mayDiverge: plan.kind === 'forking',
    });
    this.weights = new Map(
      world.machines.map((machine, index) => [machine, plan.weights[index] ?? 0]),
    );
  }

  /** Fails as soon as any check does. */
  get failure(): Promise<never> {
    return this.#failure.promise;
  }

  get healing(): Promise<void> {
    return this.#healing.promise;
  }

  /** How long a client waits for a bound: long enough for several contacts. */
  get clientTimeoutMs(): number {
    const { meanGapMs, networkLatencyMs, diskLatencyMs } = this.plan;
    return Math.ceil(30 * (meanGapMs + networkLatencyMs + diskLatencyMs));
  }

  get maxLeaseMs(): number {
    return 8 * this.clientTimeoutMs;
  }

  beginHealing(): void {
    this.isHealing = true;
    this.#healing.resolve();
  }

  /** Whether readers can count on a machine's acknowledged writes. No bound covers a copy that the others have yet to hear of. */
  isOwed(machine: string): boolean {
    return (
      !this.mayLoseRights.has(machine) &&
      !this.lostOwnWrites.has(machine) &&
      !machine.startsWith('r')
    );
  }

  get survivors(): Machine[] {
    return this.world.machines.filter((machine) => !this.lost.has(machine));
  }

  /** The machine's replica, if it is running and has finished joining. */
  memberOn({ node }: Machine): Node | undefined {
    return node?.replica.log.heads.has(node.replica.self) ? node : undefined;
  }

  /** Like `memberOn`, but undefined for a witness, which holds no data. */
  fullMemberOn(machine: Machine): Node | undefined {
    const node = this.memberOn(machine);
    return node?.replica.isWitness() ? undefined : node;
  }

  /** Whether these can commit and read, whichever of the joiners' weights have come into force. */
  isSureQuorum(machines: readonly Machine[]): boolean {
    const { plan, world } = this;
    const founders = world.machines.slice(0, plan.weights.length);
    const fullMembers = plan.witness ? founders.slice(0, -1) : founders;
    if (!fullMembers.some((keeper) => machines.includes(keeper))) return false;

    const rule = plan.quorum === undefined ? undefined : parseSpec(plan.quorum);
    const isIn = (name: string | undefined): boolean => machines.some((one) => one.name === name);
    if (rule?.follows?.shape === 'zones') return world.machines.every(({ name }) => isIn(name));
    if (rule && !rule.follows) return holds(rule.write, (place) => isIn(rule.members[place]));
    let margin = 0;
    for (const machine of world.machines) {
      const place = rule?.members.indexOf(machine.name) ?? 0;
      const isSet = rule && founders.includes(machine);
      const weight = isSet
        ? place < 0
          ? 0
          : (rule.weights?.[place] ?? 1)
        : this.weights.get(machine);
      if (!machines.includes(machine)) margin -= weight ?? 0;
      else if (founders.includes(machine)) margin += weight ?? 0;
    }
    return margin > 0;
  }

  note(line: string): void {
    this.transcript.push(`${this.world.scheduler.nowMs.toFixed(2).padStart(10)}  ${line}`);
  }

  mark(mark: Mark, line?: string): void {
    this.marks.add(mark);
    if (line !== undefined) this.note(line);
  }

  sawOutcome(
    { name, replica }: Node,
    id: string,
    outcome: { status: string; reason?: string },
  ): void {
    // A removed member reports its own attempt as rejected, even if another's with that id committed.
    if (replica.halt?.code === 'REMOVED' && id.startsWith('retried')) return;
    if (/removed|reader/.test(outcome.reason ?? '')) this.mark('write barred');
    if (/the procedure/.test(outcome.reason ?? '')) this.mark('procedure rejected');
    this.history.sawOutcome(name, id, outcome);
  }

  fail(error: unknown): void {
    this.#failure.reject(error);
  }

  /** Runs a task beside the others. If it throws, the run fails. */
  spawn(task: () => unknown): void {
    (async () => task())().catch((error: unknown) => this.fail(error));
  }

  /** Rethrows the error, unless the faults injected into `machine` or its link to `peer` explain it. */
  throwUnlessExpected(error: unknown, machine: string, peer?: string): void {
    const code = error instanceof QuorateError ? error.code : undefined;
    if (/is a witness, and no longer has/.test(String(error))) this.mark('witness could not serve');
    if (code === 'NEWER_VERSION' && this.laggards.has(machine)) this.mark('laggard told to update');
    const isExplained =
      code === 'CLOSED' ||
      code === 'ABORTED' ||
      ((code === 'REMOVED' || code === 'PEER_REFUSED') && this.plan.kind === 'administered') ||
      (code === 'DAMAGED' &&
        this.plan.kind === 'rotting' &&
        [machine, peer].includes(this.victim?.name ?? '')) ||
      (code === 'FEED_FORKED' && this.plan.kind === 'forking' && !this.plan.alteration) ||
      (code === 'DIVERGED' && this.plan.alteration !== undefined) ||
      (code === 'NEWER_VERSION' && (this.laggards.has(machine) || this.laggards.has(peer ?? ''))) ||
      (code === 'STORAGE' &&
        this.faulted.has(machine) &&
        String(error).includes('simulated disk is full')) ||
      (code === 'CANNOT_RUN' && this.faulted.has(machine)) ||
      (code === 'PEER_UNREACHABLE' && peer !== undefined) ||
      (['PROTOCOL', 'PEER_REFUSED', 'NEWER_VERSION'].includes(code ?? '') &&
        this.faulted.has(pairOf(machine, peer ?? '')));
    if (!isExplained) throw error;
  }
}

export function pairOf(one: string, other: string): string {
  return [one, other].sort().join(' ');
}
