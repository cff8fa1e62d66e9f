import { UnreachableError } from '../../base/errors.ts';
import type { Carrier, Item } from '../../sync/mailbox/carrier.ts';
import type { Endpoint } from './network.ts';
import type { Random } from './random.ts';

export const fileFaults = [
  'late',
  'half-written',
  'copied',
  'altered',
  'lost',
  'withheld',
  'undeleted',
  'unacknowledged',
] as const;

export type FileFault = (typeof fileFaults)[number];

interface File {
  readonly bytes: Uint8Array;
  /** When each machine first sees it, and first sees all of it. Unless given, that is at once. */
  readonly seenAtMs: Map<string, number>;
  readonly wholeAtMs: Map<string, number>;
}

/** A shared folder that each machine sees differently, with faults at the rates that it is given. */
export class SharedFolder {
  latencyMs = 0;
  /** The mean time for which a file is late, or half there. */
  lagMs = 0;
  /** The chance of each fault, for each file. */
  rates: Partial<Record<FileFault, number>> = {};
  onAccident: ((fileFault: FileFault, name: string) => void) | undefined;
  onDelete: (() => void) | undefined;
  readonly #files = new Map<string, File>();
  readonly #random: Random;
  readonly #machines: () => readonly string[];

  constructor(random: Random, machines: () => readonly string[]) {
    this.#random = random;
    this.#machines = machines;
  }

  get size(): number {
    return this.#files.size;
  }

  carrierFor({ name: machine, process }: Endpoint): Carrier {
    const travel = (): Promise<void> => process.sleep(this.#random.exponential(this.latencyMs));
    const view = (name: string): Uint8Array | undefined => {
      const file = this.#files.get(name);
      const nowMs = process.steadyMs();
      if (file === undefined || nowMs < (file.seenAtMs.get(machine) ?? 0)) return undefined;
      const isWhole = nowMs >= (file.wholeAtMs.get(machine) ?? 0);
      return new Uint8Array(file.bytes.subarray(0, isWhole ? undefined : file.bytes.length >> 1));
    };
    return {
      pollMs: 1_000,
      list: async () => {
        await travel();
        return this.#random.shuffled([...this.#files.keys()]).flatMap((name): Item[] => {
          const size = view(name)?.length;
          return size === undefined ? [] : [{ name, size, version: String(size) }];
        });
      },
      get: (name) => travel().then(() => view(name)),
      put: async (name, bytes) => {
        await travel();
        this.#store(name, bytes, machine, process.steadyMs());
        if (this.#happens('unacknowledged', name))
          throw new UnreachableError('The simulated folder has gone.');
        return String(bytes.length);
      },
      delete: async (name) => {
        await travel();
        if (!this.#happens('undeleted', name) && this.#files.delete(name)) this.onDelete?.();
      },
      close: () => {},
    };
  }

  #happens(fileFault: FileFault, name: string): boolean {
    const happens = this.#random.chance(this.rates[fileFault] ?? 0);
    if (happens) this.onAccident?.(fileFault, name);
    return happens;
  }

  #store(name: string, given: Uint8Array, writer: string, nowMs: number): void {
    const random = this.#random;
    const others = this.#machines().filter((machine) => machine !== writer);
    const times = (fileFault: FileFault, machines: readonly string[]): Map<string, number> =>
      new Map(
        (this.#happens(fileFault, name) ? machines : []).map((machine) => [
          machine,
          nowMs + random.exponential(this.lagMs),
        ]),
      );
    const file = {
      bytes: new Uint8Array(given),
      seenAtMs: times('late', this.#machines()),
      wholeAtMs: times('half-written', others),
    };
    if (others.length > 0 && this.#happens('withheld', name))
      file.seenAtMs.set(random.pick(others), Number.POSITIVE_INFINITY);
    if (this.#happens('copied', name))
      this.#files.set(name.replace('.', ' (conflicted copy).'), {
        ...file,
        bytes: new Uint8Array(given),
      });
    if (given.length > 0 && this.#happens('altered', name)) {
      const index = random.integer(0, given.length - 1);
      file.bytes[index] = (given[index] as number) ^ 1;
    }
    if (!this.#happens('lost', name)) this.#files.set(name, file);
  }
}
