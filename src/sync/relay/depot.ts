// A relay's parcels. It can check that one is whole, and count it against a user, and no more.
import { StorageError } from '../../base/errors.ts';
import { formatBytes, limits } from '../../base/limits.ts';
import { type SortedMap, sortedMap } from '../../base/sorted-map.ts';
import type { Carrier, Item } from '../mailbox/carrier.ts';
import { type Label, labelInName, nameOf, readLabel } from '../parcels/label.ts';
import { type Listed, type Listing, maxListed } from './messages.ts';

/** What a file takes on a disk, however short. */
const minChargeBytes = 4 << 10;
/** Deletions are remembered so that other relays do not bring a parcel back. If one does, a member deletes it again. */
const maxGone = 10_000;
const gone = 'gone';

export interface Owner {
  readonly id: string;
  readonly name: string;
  readonly quotaBytes: number;
}

interface Held extends Listed {
  readonly owner: string;
  readonly order: number;
}

type Log = SortedMap<number, Held>;

const newLog = (): Log => sortedMap((a, b) => a - b);
const fileOf = ({ label, owner }: Pick<Held, 'label' | 'owner'>): string =>
  `${nameOf(label)}.${owner}`;
export const ownerOf = ({ name }: Item): string => name.slice(name.lastIndexOf('.') + 1);
export const chargeOf = (size: number): number => Math.max(size, minChargeBytes);

export class Depot {
  /** Told the box that has changed. */
  readonly listeners: Set<(box: string) => void> = new Set();
  readonly #files: Carrier;
  readonly #byName = new Map<string, Held>();
  readonly #all = newLog();
  readonly #byBox = new Map<string, Log>();
  readonly #gone = new Set<Held>();
  readonly #used = new Map<string, number>();
  #order = 0;
  #turn: Promise<unknown> = Promise.resolve();

  private constructor(files: Carrier) {
    this.#files = files;
  }

  static async open(files: Carrier): Promise<Depot> {
    const depot = new Depot(files);
    const items = await files.list();
    // A crash can leave a parcel beside the note of its deletion.
    for (const item of items.sort(
      (a, b) => Number(ownerOf(a) === gone) - Number(ownerOf(b) === gone),
    )) {
      const label = labelInName(item.name);
      if (label) await depot.#enter(label, item.size, ownerOf(item));
    }
    return depot;
  }

  get items(): Listed[] {
    return [...this.#byName.values()];
  }

  /** Undefined if it has never been here, or that is forgotten. */
  find(label: Label): Listed | undefined {
    return this.#byName.get(nameOf(label));
  }

  hasRoom({ id, quotaBytes }: Owner, size: number): boolean {
    return (
      (this.#used.get(id) ?? 0) + chargeOf(size) <= quotaBytes &&
      this.#byName.size < limits.maxRelayItems
    );
  }

  list(box: string | undefined, cursor: number): Listing {
    const log = box === undefined ? this.#all : this.#byBox.get(box);
    const items = (log?.getRange(cursor + 1, this.#order, true, maxListed) ?? []).map(
      ([, held]) => held,
    );
    return { items, cursor: items.at(-1)?.order ?? cursor };
  }

  /** One that has rotted is forgotten, so that it can be brought again. */
  async get(label: Label): Promise<Uint8Array | undefined> {
    const held = this.#byName.get(nameOf(label));
    if (held === undefined || held.isGone) return undefined;
    const bytes = await this.#files.get(fileOf(held));
    if (bytes instanceof Error) return undefined;
    if (bytes !== undefined && isParcel(bytes, label)) return bytes;
    await this.#inTurn(() => this.#forget(held));
    return undefined;
  }

  put(bytes: Uint8Array, owner: Owner): Promise<void> {
    return this.#inTurn(async () => {
      const label = readLabel(bytes);
      if (this.find(label)) return;
      if (!this.hasRoom(owner, bytes.length))
        throw new StorageError(
          `There is no room within the quota of ${owner.name}, ${formatBytes(owner.quotaBytes)}. Ask the operator to raise it; what was there to read has been read.`,
        );
      await this.#files.put(fileOf({ label, owner: owner.id }), bytes);
      await this.#enter(label, bytes.length, owner.id);
    });
  }

  delete(label: Label): Promise<void> {
    return this.#inTurn(async () => {
      if (this.find(label)?.isGone !== false) return;
      await this.#enter(label, 0, gone);
      // On a full disk the deletion matters more than its note.
      await this.#files.put(fileOf({ label, owner: gone }), new Uint8Array()).catch(() => {});
    });
  }

  /** Drops the parcels of everyone else. */
  keepOnly(owners: readonly string[]): Promise<void> {
    return this.#inTurn(async () => {
      const kept = new Set([...owners, gone]);
      for (const held of [...this.#byName.values()])
        if (!kept.has(held.owner)) await this.#forget(held);
    });
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const turn = this.#turn.then(work);
    this.#turn = turn.catch(() => {});
    return turn;
  }

  async #enter(label: Label, size: number, owner: string): Promise<void> {
    const earlier = this.#byName.get(nameOf(label));
    if (earlier) await this.#forget(earlier);
    const held = { label, size, owner, isGone: owner === gone, order: ++this.#order };
    this.#byName.set(nameOf(label), held);
    this.#all.set(held.order, held);
    if (held.isGone) this.#gone.add(held);
    else {
      const log = this.#byBox.get(label.box) ?? newLog();
      log.set(held.order, held);
      this.#byBox.set(label.box, log);
      this.#used.set(owner, (this.#used.get(owner) ?? 0) + chargeOf(size));
    }
    const [oldest] = this.#gone;
    if (oldest && this.#gone.size > maxGone) await this.#forget(oldest);
    for (const listener of this.listeners) listener(label.box);
  }

  async #forget(held: Held): Promise<void> {
    const { label, order, owner, size } = held;
    if (!this.#all.delete(order)) return;
    this.#byName.delete(nameOf(label));
    if (!this.#gone.delete(held)) {
      const log = this.#byBox.get(label.box);
      if (log?.delete(order) && log.size === 0) this.#byBox.delete(label.box);
      this.#used.set(owner, (this.#used.get(owner) ?? 0) - chargeOf(size));
    }
    await this.#files.delete(fileOf(held));
  }
}

export function isParcel(bytes: Uint8Array, label: Label): boolean {
  try {
    return nameOf(readLabel(bytes)) === nameOf(label);
  } catch {
    return false;
  }
}
