import { present } from '../../base/assert.ts';
import type { Block } from '../../consensus/block.ts';
import type { SpaceId } from '../../consensus/ids.ts';
import { type Role, type Rule, spaceIdOf } from '../../consensus/records.ts';
import type { Software } from '../../consensus/software.ts';
import { makeGenesis } from '../../replica/joining.ts';
import type { Replica } from '../../replica/replica.ts';
import type { Retention } from '../../replica/retention.ts';
import { SyncSession } from '../../sync/session.ts';
import { Machine, type Node } from './machine.ts';
import { Network } from './network.ts';
import { Process } from './process.ts';
import { Random } from './random.ts';
import { Scheduler } from './scheduler.ts';

export interface WorldOptions {
  readonly seed: number | string;
  readonly rule: Rule;
  readonly retention?: Retention;
  readonly isEncrypted?: boolean;
  /** What every machine runs at first. The space starts at its edition. */
  readonly software?: Software;
  /** In membership order. The first founds the space, so it must have weight. */
  readonly members: readonly {
    readonly name: string;
    readonly weight: number;
    readonly role?: Role;
  }[];
}

/**
 * One space on simulated machines. By default its disks and network are perfect and
 * instant. Nothing moves but inside `run`.
 */
export class World {
  readonly scheduler: Scheduler = new Scheduler();
  readonly random: Random;
  readonly network: Network;
  readonly machines: Machine[] = [];
  #retention: Retention | undefined;
  #isEncrypted = false;
  #software: Software | undefined;
  #space: SpaceId | undefined;

  private constructor(seed: number | string) {
    this.random = new Random(seed);
    this.network = new Network(this.random);
  }

  /** Every member is running and has caught up, and nothing is pending. */
  static async found(options: WorldOptions): Promise<World> {
    const world = new World(options.seed);
    world.#software = options.software;
    world.#isEncrypted = options.isEncrypted ?? false;
    await world.run(world.#found(options));
    return world;
  }

  get space(): SpaceId {
    return present(this.#space, 'the space has been founded');
  }

  /** Calls must not overlap. */
  run<T>(work: Promise<T>, maxEvents?: number): Promise<T> {
    return this.scheduler.run(work, maxEvents);
  }

  addMachine(name: string): Machine {
    const machine = new Machine(name, this.scheduler, this.random);
    machine.retention = this.#retention;
    machine.software = this.#software;
    machine.isEncrypted = this.#isEncrypted;
    this.machines.push(machine);
    return machine;
  }

  /** One two-way sync, by the shipped sessions. It skips the handshake, which only proves keys. */
  async exchange(caller: Node, called: Node): Promise<void> {
    const [near, far] = this.network.connect(caller, called);
    const session = new SyncSession(caller, near, called.replica.self);
    const answering = new SyncSession(called, far, caller.replica.self);
    try {
      await session.exchange();
    } finally {
      session.close();
      await answering.ended;
    }
  }

  /** A one-way contact: `to` takes all that `from` has, and votes on it. */
  async pull(to: Node, from: Node): Promise<void> {
    await handOver(from.replica, to.replica);
    await to.replica.visit(from.replica.self);
  }

  async #found({ rule, members, retention }: WorldOptions): Promise<void> {
    const { name, weight } = present(members[0], 'a space has a member');
    const machines = members.map((member) => this.addMachine(member.name));
    const publicKey = (machines[0] as Machine).signer.publicKey;
    const genesis = makeGenesis(
      { name, weight, rule, publicKey, edition: this.#software?.edition },
      new Process(this.scheduler, this.random, { offsetMs: 0 }),
    );
    this.#space = spaceIdOf(genesis);
    for (const machine of machines) await machine.start(this.space);
    const [founder, ...joiners] = machines.map((machine) => machine.running.replica) as [
      Replica,
      ...Replica[],
    ];
    await founder.found(genesis);

    // All join at once, while the founder is the only voter, which keeps a large space quick to make.
    await Promise.all(
      members.slice(1).map(async (member, index) => {
        const secret = await founder.issueInvitation(member, 60_000);
        await founder.redeemInvitation({
          secret,
          name: member.name,
          publicKey: (joiners[index] as Replica).signer.publicKey,
        });
      }),
    );
    for (const joiner of joiners) await handOver(founder, joiner);
    const announcements = await Promise.all(joiners.map((joiner) => blocksToSend(founder, joiner)));
    await founder.receive(announcements.flat());
    for (const joiner of joiners) await handOver(founder, joiner);
    if (retention === undefined) return;
    // Only now, as the steps above hand over blocks and no snapshots.
    this.#retention = retention;
    for (const machine of machines) await Object.assign(machine, { retention }).start(this.space);
  }
}

/** The blocks that `from` holds and `to` lacks, in causal order. None if any has been dropped. */
export async function blocksToSend(to: Replica, from: Replica): Promise<Block[]> {
  const blocks: Block[] = [];
  const spans = from.log.spansBeyond((feed) => to.log.heads.get(feed)?.seq ?? 0);
  if (spans.some((span) => from.log.hasDropped(span))) return blocks;
  for await (const block of from.log.read(spans)) blocks.push(block);
  return blocks;
}

async function handOver(from: Replica, to: Replica): Promise<void> {
  const blocks = await blocksToSend(to, from);
  if (blocks.length > 0) await to.receive(blocks);
}
