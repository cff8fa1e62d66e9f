// Simulated machines that run the shipped shards, and stay connected to whom they are told.

import { Signer, seedBytes } from '../../base/crypto.ts';
import type { SpaceId } from '../../consensus/ids.ts';
import { Database } from '../../database/database.ts';
import { Runtime } from '../../database/runtime.ts';
import { Replica } from '../../replica/replica.ts';
import { shardService } from '../../shards/attach.ts';
import { Engine } from '../../shards/engine.ts';
import type { ShardStorage } from '../../shards/hosting/hosts.ts';
import { Shards } from '../../shards/shards.ts';
import { withChecksums } from '../../storage/checked-store.ts';
import type { Store } from '../../storage/store.ts';
import { Dialer } from '../connected/dialer.ts';
import { Disk } from '../world/disk.ts';
import { type Machine, type Node, untilKilled } from '../world/machine.ts';
import type { World } from '../world/world.ts';

export interface Member extends Node {
  readonly engine: Engine;
  readonly shards: Shards;
}

export interface ShardClusterOptions {
  /** The machines that one dials. */
  peersOf(name: string): readonly string[];
  /** Wraps the store of a shard's replica. */
  wrapStore?(store: Store, node: Node): Store;
  /** Called before the replica is used. */
  onShard?(node: Node, shard: number, replica: Replica): void;
  onRemove?(): void;
  onStart?(member: Member): void;
}

interface Stored {
  readonly disk: Disk;
  readonly seed: Uint8Array;
  readonly space: SpaceId;
}

export class ShardCluster {
  readonly #world: World;
  readonly #options: ShardClusterOptions;
  readonly #stored = new Map<Machine, Map<number, Stored>>();
  readonly #members = new WeakMap<Node, Member>();
  readonly #dialer: Dialer;

  constructor(world: World, options: ShardClusterOptions) {
    this.#world = world;
    this.#options = options;
    this.#dialer = new Dialer(world);
  }

  /** Undefined while the machine is off, or starting. */
  memberOn({ node }: Machine): Member | undefined {
    return node && this.#members.get(node);
  }

  get members(): Member[] {
    return this.#world.machines.flatMap((machine) => this.memberOn(machine) ?? []);
  }

  shardsOn(machine: Machine): number[] {
    return [...(this.#stored.get(machine)?.keys() ?? [])];
  }

  /** Undefined if it crashes first. */
  async boot(machine: Machine): Promise<Member | undefined> {
    const node = await machine.start(this.#world.space);
    if (node === undefined) return undefined;
    const attachment = shardService(node.db, () =>
      Engine.open(node.db, this.#shardStorageOf(machine, node)),
    );
    const engine = await untilKilled(node.process, attachment.start());
    if (engine === undefined) return undefined;
    const member = { ...node, engine, shards: new Shards(engine) };
    this.#members.set(node, member);
    this.#options.onStart?.(member);
    this.#dialer.plugIn(node, this.#options.peersOf(node.name), engine.closing);
    return member;
  }

  #shardStorageOf(machine: Machine, node: Node): ShardStorage {
    const { random } = this.#world;
    const stored = this.#stored.get(machine) ?? new Map<number, Stored>();
    this.#stored.set(machine, stored);
    const open = async (id: number): Promise<Database | undefined> => {
      const { disk, seed, space } = stored.get(id) ?? {};
      if (!disk || !seed || !space) return undefined;
      disk.latencyMs = machine.disk.latencyMs;
      disk.onFlush = (moment) => machine.disk.onFlush?.(moment);
      const store = withChecksums(await disk.mount(node.process));
      const replica = await Replica.open({
        space,
        store: this.#options.wrapStore?.(store, node) ?? store,
        signer: new Signer(seed),
        environment: node.process,
        retention: machine.retention,
      });
      this.#options.onShard?.(node, id, replica);
      return new Database(new Runtime(replica, seed));
    };
    return {
      list: async () => [...stored.keys()],
      open,
      async make(id, spaceFor) {
        // A dead process does nothing more.
        await node.process.nextTurn();
        const seed = random.bytes(seedBytes);
        stored.set(id, {
          disk: new Disk(random),
          seed,
          space: spaceFor(new Signer(seed).publicKey),
        });
        return (await open(id)) as Database;
      },
      remove: async (id) => {
        await node.process.nextTurn();
        stored.delete(id);
        this.#options.onRemove?.();
      },
    };
  }
}
