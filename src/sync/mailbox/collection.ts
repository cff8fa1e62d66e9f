// Takes in what a shelf has for this replica. Parcels may come in any order; blocks go in only in causal order.
import { DamagedError, DivergedError, ForkError } from '../../base/errors.ts';
import type { Block } from '../../consensus/block.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { raise } from '../../replica/holdings.ts';
import type { Replica } from '../../replica/replica.ts';
import { isBetterKey } from '../../replica/space-key.ts';
import { compareHeads, compareMarks } from '../comparison.ts';
import type { Party } from '../greeting.ts';
import { flaw } from '../parcels/label.ts';
import { type Opened, openLetter, openPage } from '../parcels/opening.ts';
import { agreedSlot } from '../sightings.ts';
import { type Entry, entryOf, type Inventory } from './inventory.ts';
import { isFlaw, type Shelf } from './shelf.ts';

/** Of blocks that came early. Past this they are fetched again when their turn comes. */
const maxKeptBytes = 64 << 20;

export class Collection {
  receivedBlocks = 0;
  receivedPages = 0;
  /** What a letter showed of another member's state. */
  divergence: DivergedError | undefined;
  /** Whether a letter of this replica's shows a state that a repair has replaced. */
  hasRecanted = false;
  /** The letters that were new, without their blocks. */
  readonly letters: Map<string, Opened> = new Map();
  /** Parcels that are of no use to anyone: from a former member, or from a branch that this replica has given up. */
  readonly spent: Set<string> = new Set();
  readonly #party: Party;
  readonly #replica: Replica;
  readonly #shelf: Shelf;
  readonly #inventory: Inventory;
  readonly #early = new Map<string, readonly Block[]>();
  readonly #suspects = new Set<FeedId>();
  #keptBytes = 0;

  constructor(party: Party, shelf: Shelf, inventory: Inventory) {
    this.#party = party;
    this.#replica = party.replica;
    this.#shelf = shelf;
    this.#inventory = inventory;
  }

  /** The entries that can be relied on just now, oldest first. */
  get usable(): Entry[] {
    const { parcels, unusable } = this.#shelf;
    const isThere = (id: string): boolean => parcels.has(id) && !unusable.has(id);
    return [...this.#inventory.entries.values()]
      .filter(({ id, pages }) => isThere(id) && pages.every(isThere))
      .filter(({ sender }) => !this.#hasLeft(sender))
      .sort((a, b) => a.number - b.number || (a.id < b.id ? -1 : 1));
  }

  /** Whether a parcel that this replica has no key to is newer than all that it has read from others. */
  get isLockedOut(): boolean {
    const { parcels, unusable } = this.#shelf;
    const last =
      this.usable.findLast(({ sender, farewellTo }) => sender !== this.#replica.self && !farewellTo)
        ?.number ?? 0;
    return [...unusable].some(
      ([id, why]) => why === 'locked' && (parcels.get(id)?.label.number ?? 0) >= last,
    );
  }

  async run(): Promise<void> {
    const { entries } = this.#inventory;
    for (const { id, copy } of entries.values())
      if (!this.#shelf.hasCopy(id, copy)) entries.delete(id);
    const unread = [...this.#shelf.parcels.values()]
      .map(({ label }) => label)
      .filter(({ id, number }) => number > 0 && !entries.has(id));
    for (const { id } of unread.sort((a, b) => a.number - b.number)) await this.#readLetter(id);
    await this.#takeAll();
    for (const [id, letter] of this.#inOrder())
      await this.#attempt(id, letter.sender, () => this.#heed(letter));
    for (const { id, sender } of entries.values()) if (this.#hasLeft(sender)) this.spent.add(id);
  }

  #inOrder(): [string, Opened][] {
    return [...this.letters].filter(
      ([id, { sender }]) => this.#inventory.entries.has(id) && !this.#hasLeft(sender),
    );
  }

  /** A replica that has left may be the only one to know, so it still counts on its own parcels. */
  #hasLeft(sender: FeedId): boolean {
    return sender !== this.#replica.self && this.#replica.departureOf(sender) !== undefined;
  }

  async #readLetter(id: string): Promise<void> {
    const read = await this.#shelf.read(id, (bytes, label, copy) => {
      const letter = openLetter(bytes, label, this.#party);
      return { letter, entry: entryOf(label, copy, letter.sender, letter) };
    });
    if (read === undefined) return;
    const { letter, entry } = read;
    this.#inventory.entries.set(id, entry);
    if (this.#hasLeft(letter.sender))
      return this.#shelf.refuse(
        id,
        flaw(`is from a former member: ${this.#replica.departureOf(letter.sender)}`),
      );
    this.letters.set(id, { ...letter, blocks: [] });
    await this.#attempt(id, letter.sender, async () => {
      await this.#compare(letter);
      await this.#takeBlocks(entry, letter.blocks);
    });
  }

  async #takeAll(): Promise<void> {
    const { log } = this.#replica;
    const held = (feed: FeedId): number => log.heads.get(feed)?.seq ?? 0;
    const canAdd = ({ spans }: Entry): boolean =>
      spans.some(({ feed, after, through }) => after <= held(feed) && held(feed) < through);
    const tried = new Set<string>();
    while (this.#replica.halt === undefined) {
      const before = this.receivedBlocks;
      for (const entry of this.usable) {
        if (entry.pages.length > 0 || !canAdd(entry)) continue;
        const { id, sender } = entry;
        const blocks =
          this.#early.get(id) ??
          (await this.#shelf.read(
            id,
            (bytes, label) => openLetter(bytes, label, this.#party).blocks,
          ));
        await this.#attempt(id, sender, () => this.#takeBlocks(entry, blocks ?? []));
      }
      if (this.receivedBlocks > before) continue;
      const snapshot = this.usable.findLast(
        (entry) => entry.pages.length > 0 && canAdd(entry) && !tried.has(entry.id),
      );
      if (snapshot === undefined) return;
      tried.add(snapshot.id);
      await this.#attempt(snapshot.id, snapshot.sender, () => this.#takeSnapshot(snapshot));
    }
  }

  async #takeBlocks({ id, blockBytes }: Entry, blocks: readonly Block[]): Promise<void> {
    const replica = this.#replica;
    const held = raise(new Map(), replica.log.heads.values());
    const ready = blocks.filter((block) => {
      const isNext = block.seq === (held.get(block.feed) ?? 0) + 1;
      const fits = isNext && block.follows.every(({ feed, seq }) => seq <= (held.get(feed) ?? 0));
      if (fits) held.set(block.feed, block.seq);
      return fits;
    });
    if (ready.length > 0) await replica.receive(ready);
    this.receivedBlocks += ready.filter((block) => replica.log.holds(block)).length;
    if (this.#early.delete(id)) this.#keptBytes -= blockBytes;
    const isDone = blocks.every((block) => replica.log.holds(block));
    if (isDone || this.#keptBytes + blockBytes > maxKeptBytes) return;
    this.#early.set(id, blocks);
    this.#keptBytes += blockBytes;
  }

  async #takeSnapshot({ id, pages, spans }: Entry): Promise<void> {
    const party = this.#party;
    const letter = await this.#shelf.read(id, (bytes, label) => openLetter(bytes, label, party));
    if (letter?.mark === undefined) return;
    const dropped = spans.map(({ feed, through }) => ({ feed, seq: through }));
    let next = 0;
    await this.#replica.takeSnapshot({ slot: letter.mark.slot, dropped }, async () => {
      const page = pages[next++];
      const rows = page
        ? await this.#shelf.read(page, (bytes, label) => openPage(bytes, label, party))
        : [];
      if (rows === undefined) throw flaw('is a snapshot of which a page cannot be read');
      return rows;
    });
    this.receivedPages += Math.min(next, pages.length);
  }

  async #compare(letter: Opened): Promise<void> {
    const { heads, mark, sender, pages } = letter;
    await compareHeads(this.#replica, heads);
    if (mark === undefined) return;
    try {
      await compareMarks(this.#replica, sender, mark);
    } catch (error) {
      if (!(error instanceof DivergedError && (await this.#isOutdated(letter, mark.slot))))
        throw error;
      // Blocks are the same whatever state their sender made of them.
      if (pages.length > 0) throw flaw('is an old snapshot of a state that differs from this one');
    }
  }

  /** Whether another member has been heard from since it wrote this, and so may have been repaired. */
  #isOutdated({ heads, sender }: Opened, slot: number): Promise<boolean> {
    const seq = heads.find(({ feed }) => feed === sender)?.seq ?? 0;
    return this.#replica.inspect(
      async ({ state, rows }) =>
        !state.isOwn(sender) &&
        (this.#replica.log.holds({ feed: sender, seq: seq + 1 }) ||
          slot <= (await agreedSlot(rows, sender))),
    );
  }

  /** With the blocks in, more can be compared, and the key's era may be this replica's. */
  async #heed(letter: Opened): Promise<void> {
    const replica = this.#replica;
    const { sender, heads, key, report, farewell } = letter;
    if (farewell?.to === replica.self) await replica.depart(farewell);
    await this.#compare(letter);
    raise(this.#inventory.heard, heads);
    if (sender === replica.self) return;
    replica.holdings.note(sender, heads);
    if (replica.isWitness()) await replica.trimWitnessLog();
    if (report?.feed === sender)
      for (const handler of this.#party.services.parcelHandlers.values())
        handler.takeReport?.(report);
    if (isBetterKey(key, replica.spaceKey)) await replica.adoptKey(key, sender);
    const isLatest = heads.some(
      ({ feed, seq }) => feed === sender && seq === replica.log.heads.get(feed)?.seq,
    );
    if (isLatest && replica.hasAlarmAbout(sender) && !this.#suspects.has(sender))
      await replica.setAlarm(sender, undefined);
  }

  /** A bad parcel is named and left out. Only this replica's own troubles end the collection. */
  async #attempt(id: string, sender: FeedId, work: () => Promise<void>): Promise<void> {
    const replica = this.#replica;
    try {
      await work();
    } catch (error) {
      // Damage in this replica's own store has a detail apart from its message.
      const isDispute =
        error instanceof ForkError ||
        error instanceof DivergedError ||
        (error instanceof DamagedError && error.detail === error.message);
      if (!isDispute && !isFlaw(error)) throw error;
      this.#inventory.entries.delete(id);
      this.#shelf.refuse(id, error);
      if (!isDispute) return void this.#shelf.unusable.set(id, 'damaged');
      this.#suspects.add(sender);
      await replica.setAlarm(sender, error);
      if (replica.halt?.code === 'FEED_FORKED') throw error;
      const isOwn = await replica.inspect(({ state }) => state.isOwn(sender));
      if (error instanceof DivergedError) {
        if (isOwn) this.hasRecanted = true;
        else this.divergence ??= error;
      }
      if (!isOwn) return;
      this.spent.add(id);
      await replica.setAlarm(sender, undefined);
    }
  }
}
