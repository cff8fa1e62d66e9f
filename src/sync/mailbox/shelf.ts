// One listing of a carrier, by parcel, and the reading of a parcel from whichever of its copies is sound.
import { ProtocolError, RefusedError, VersionError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { flaw, isCargo, type Label, labelInName } from '../parcels/label.ts';
import { LockedOutError } from '../parcels/opening.ts';
import type { Item, Source } from './carrier.ts';
import { copyOf } from './inventory.ts';

export interface Skipped {
  readonly name: string;
  /** Reads on from the name: "is cut short". */
  readonly problem: string;
}

export interface Shelved {
  readonly label: Label;
  readonly copies: Item[];
}

/** The copies that could not be used, which are not fetched again while they stay as they are. */
export type Duds = Map<string, Error>;

export const isFlaw = (error: unknown): error is Error =>
  error instanceof ProtocolError || error instanceof VersionError || error instanceof RefusedError;

/** The letters and pages on one shelf, and the extensions' parcels on another. */
export function shelvesOf(
  source: Source,
  items: readonly Item[],
  box: string,
  duds: Duds,
): { shelf: Shelf; cargo: Shelf } {
  const isOfCargo = ({ name }: Item): boolean => {
    const label = labelInName(name);
    return label?.box === box && isCargo(label);
  };
  return {
    shelf: new Shelf(
      source,
      items.filter((item) => !isOfCargo(item)),
      box,
      duds,
    ),
    cargo: new Shelf(source, items.filter(isOfCargo), box, duds),
  };
}

export class Shelf {
  readonly parcels: Map<string, Shelved> = new Map();
  /** The parcels of this space that no copy of would open. */
  readonly unusable: Map<string, 'damaged' | 'locked'> = new Map();
  readonly #skipped = new Map<string, string>();
  readonly #source: Source;
  readonly #duds: Duds;

  constructor(source: Source, items: readonly Item[], box: string, duds: Duds) {
    this.#source = source;
    this.#duds = duds;
    for (const item of items) {
      const label = labelInName(item.name);
      if (label?.box === box) this.add(label, item);
      else this.#skipped.set(item.name, label ? 'belongs to another space' : 'is not a parcel');
    }
  }

  get skipped(): Skipped[] {
    return [...this.#skipped].map(([name, problem]) => ({ name, problem }));
  }

  add(label: Label, item: Item): void {
    const shelved = this.parcels.get(label.id) ?? { label, copies: [] };
    if (!shelved.copies.some(({ name }) => name === item.name)) shelved.copies.push(item);
    this.parcels.set(label.id, shelved);
  }

  hasCopy(id: string, copy: string): boolean {
    const copies = this.parcels.get(id)?.copies ?? [];
    return copies.some(({ name, version }) => copyOf(name, version) === copy);
  }

  /** For a parcel that opens, and must not be used all the same. */
  refuse(id: string, error: Error): void {
    for (const { name } of this.parcels.get(id)?.copies ?? [])
      this.#skipped.set(name, wordsOf(error));
  }

  /** Undefined if no copy will do. */
  async read<T>(
    id: string,
    open: (bytes: Uint8Array, label: Label, copy: string) => T,
  ): Promise<T | undefined> {
    const { label, copies = [] } = this.parcels.get(id) ?? {};
    for (const { name, size, version } of copies) {
      const copy = copyOf(name, version);
      const known = this.#duds.get(copy);
      const isTooLarge = size > limits.maxParcelBytes;
      const bytes = known || isTooLarge ? undefined : await this.#source.get(name);
      try {
        if (known || isTooLarge) throw known ?? flaw('is larger than any parcel');
        if (bytes === undefined) continue;
        if (bytes instanceof Error) throw flaw(`cannot be read: ${bytes.message}`);
        const result = open(bytes, label as Label, copy);
        this.unusable.delete(id);
        return result;
      } catch (error) {
        if (!isFlaw(error)) throw error;
        this.#duds.set(copy, error);
        this.#skipped.set(name, wordsOf(error));
        this.unusable.set(id, error instanceof LockedOutError ? 'locked' : 'damaged');
      }
    }
    return undefined;
  }
}

function wordsOf({ message }: Error): string {
  return /^\p{Lu}/u.test(message) ? `cannot be used: ${message.replace(/\.$/, '')}` : message;
}
