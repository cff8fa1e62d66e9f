import { UnreachableError } from '../../base/errors.ts';
import { fileService } from '../../files/attach.ts';
import { Engine } from '../../files/engine.ts';
import { withChecksums } from '../../storage/checked-store.ts';
import { Disk } from './disk.ts';
import type { Machine, Node } from './machine.ts';
import { SimulatedPacks } from './packs.ts';
import type { Random } from './random.ts';

/** Where simulated machines keep their shared files. */
export class FileStores {
  readonly #stores = new Map<Machine, { index: Disk; packs: SimulatedPacks }>();

  /** Call it at each start of the machine, before its files are used. */
  attach(
    machine: Machine,
    { db, process }: Node,
    random: Random,
    onOpen?: (engine: Engine) => void,
  ): void {
    const stores = this.#stores.get(machine) ?? {
      index: new Disk(random),
      packs: new SimulatedPacks(),
    };
    this.#stores.set(machine, stores);
    fileService(db, async () => {
      stores.index.latencyMs = machine.disk.latencyMs;
      const engine = await Engine.open(db, {
        index: withChecksums(await stores.index.mount(process)),
        packs: stores.packs.mount(process, machine.disk, random),
        key: new Uint8Array(32),
        isEncrypted: machine.isEncrypted,
        openBucket: () => Promise.reject(new UnreachableError('There is no simulated bucket.')),
      });
      onOpen?.(engine);
      return engine;
    });
  }
}
