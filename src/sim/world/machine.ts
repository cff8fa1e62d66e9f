import { present } from '../../base/assert.ts';
import { Signer, seedBytes } from '../../base/crypto.ts';
import { CannotRunError } from '../../base/errors.ts';
import type { SpaceId } from '../../consensus/ids.ts';
import type { Software } from '../../consensus/software.ts';
import { Database } from '../../database/database.ts';
import { Runtime } from '../../database/runtime.ts';
import { allState } from '../../machine/keys.ts';
import type { MachineParts } from '../../machine/state-machine.ts';
import { makeSuccession, type Succession } from '../../replica/recovery/succession.ts';
import { Replica } from '../../replica/replica.ts';
import type { Retention } from '../../replica/retention.ts';
import type { Services } from '../../services/services.ts';
import { withChecksums } from '../../storage/checked-store.ts';
import { EncryptedStore } from '../../storage/encrypted-store.ts';
import { type FilterSize, withKeyFilter } from '../../storage/key-filter.ts';
import { Disk } from './disk.ts';
import type { Endpoint } from './network.ts';
import { Process, type WallClock } from './process.ts';
import type { Random } from './random.ts';
import type { Scheduler } from './scheduler.ts';

/** The shipped replica, running in one process of a simulated machine. */
export interface Node extends Endpoint {
  readonly replica: Replica;
  readonly services: Services;
  readonly db: Database;
  readonly seed: Uint8Array;
}

/** A key filter so small that a short run sees it scan, fill up and start over. */
const filterSize: FilterSize = { capacity: 40, missesPerScan: 2 };
const noSandbox = (): Promise<never> =>
  Promise.reject(new CannotRunError('The simulated engine is missing.'));
const startOfTimeMs = Date.UTC(2030, 0);

/** A device: a disk, a clock, a key, and at most one running replica. */
export class Machine {
  readonly name: string;
  signer: Signer;
  retention: Retention | undefined;
  /** Takes effect at the next start. */
  lacksEngine = false;
  /** These two take effect at the next start too. */
  software: Software | undefined;
  execute: MachineParts['execute'] | undefined;
  /** Set before the first start. */
  isEncrypted = false;
  readonly disk: Disk;
  readonly clock: WallClock = { offsetMs: startOfTimeMs };
  #seed: Uint8Array;
  #succession: Succession | undefined;
  readonly #scheduler: Scheduler;
  readonly #random: Random;
  #process: Process | undefined;
  #node: Node | undefined;

  constructor(name: string, scheduler: Scheduler, random: Random) {
    this.name = name;
    this.#seed = random.bytes(seedBytes);
    this.signer = new Signer(this.#seed);
    this.disk = new Disk(random);
    this.#scheduler = scheduler;
    this.#random = random;
  }

  /** True from the start of `start` until `crash` or the end of `stop`. */
  get isOn(): boolean {
    return this.#process !== undefined;
  }

  /** Undefined while the machine is off, starting or stopping. */
  get node(): Node | undefined {
    return this.#node;
  }

  get running(): Node {
    return present(this.#node, `${this.name} is running`);
  }

  /** Takes a new key, which `predecessor`'s vouches for, at the next start. */
  succeed(predecessor: Machine, space: SpaceId, name: string = this.name): void {
    const before = predecessor.signer;
    this.#seed = this.#random.bytes(seedBytes);
    this.signer = new Signer(this.#seed);
    this.#succession = makeSuccession(space, before, this.signer, name);
  }

  /** Undefined if the machine crashed before its replica had opened. */
  async start(space: SpaceId): Promise<Node | undefined> {
    this.crash();
    const process = new Process(this.#scheduler, this.#random, this.clock);
    this.#process = process;
    const disk = await this.disk.mount(process);
    const store = this.isEncrypted
      ? await EncryptedStore.open(disk, this.#seed)
      : withChecksums(withKeyFilter(disk, allState, filterSize));
    const opening = Replica.open({
      space,
      store,
      signer: this.signer,
      environment: process,
      retention: this.retention,
      succession: this.#succession,
      software: this.software,
      execute: this.execute,
      sandbox: this.lacksEngine ? noSandbox : undefined,
    });
    const replica = await untilKilled(process, opening).catch((error: unknown) => {
      this.crash();
      throw error;
    });
    if (replica === undefined || !process.isAlive) return undefined;
    const runtime = new Runtime(replica, this.#seed);
    this.#node = {
      name: this.name,
      process,
      replica,
      seed: this.#seed,
      services: runtime.services,
      db: new Database(runtime),
    };
    return this.#node;
  }

  /** Closes the replica in good order. */
  async stop(): Promise<void> {
    const { db, process } = this.running;
    this.#node = undefined;
    await untilKilled(process, db.close());
    if (this.#process === process) this.crash();
  }

  crash(): void {
    const process = this.#process;
    this.#process = undefined;
    this.#node = undefined;
    process?.kill();
  }
}

/** Undefined if the process dies first, in which case `work` will never settle. */
export function untilKilled<T>(process: Process, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    if (!process.isAlive) resolve(undefined);
    work.then(resolve, reject).finally(process.onKill(() => resolve(undefined)));
  });
}
