// Sync through a place where parcels wait. Each replica leaves there whatever it holds and the place
// lacks, so nothing depends on one parcel: a lost, damaged or withheld one is sent again by anyone who has its blocks.

import { equalBytes } from '../../base/bytes.ts';
import { sha256 } from '../../base/crypto.ts';
import type { DivergedError } from '../../base/errors.ts';
import { abortable } from '../../base/waiting.ts';
import type { Position } from '../../consensus/ids.ts';
import { positionsOf } from '../../replica/holdings.ts';
import { mailboxKey } from '../../replica/layout.ts';
import type { Replica } from '../../replica/replica.ts';
import type { Span } from '../../replica/rows.ts';
import type { Party } from '../greeting.ts';
import { boxOf, idBytes, type Label, nameOf } from '../parcels/label.ts';
import { Packer } from '../parcels/packer.ts';
import { ownReport } from '../service-port.ts';
import { handleCargo } from './cargo.ts';
import type { Carrier, Item } from './carrier.ts';
import { Collection } from './collection.ts';
import { Coverage } from './coverage.ts';
import { copyOf, type Entry, entryOf, Inventory } from './inventory.ts';
import { type Duds, type Shelf, type Skipped, shelvesOf } from './shelf.ts';
import { brokenIn, type Room, redundantIn, repackingOf } from './tidying.ts';

/** How long a replica's own parcel may take to show in a listing. */
const listingLagMs = 30_000;
/** After this, a plea that has not helped is made again, and parcels that were of no use are tried again. */
const retryMs = 300_000;
/** A page that no letter names may be part of a snapshot that is still on its way. */
const strayMs = 24 * 3_600_000;

/** Of a replica's own letters that carry no blocks: a report, a plea and a farewell or two. */
const keptNotes = 4;

export interface Delivery {
  sentBlocks: number;
  receivedBlocks: number;
  snapshotPages: number;
  /** The members whose letters were new here. */
  senders: string[];
  /** What was left out, and why. */
  skipped: Skipped[];
  /** Blocks that a sender had, and that have not come. */
  missing: { writer: string; blocks: number }[];
}

/** A member that has diverged does not keep a round from serving the others. */
type Round = Delivery & { divergence?: DivergedError };

export function deliveryOf(
  replica: Replica,
  collection: Collection,
  { skipped }: Shelf,
  { heard }: Inventory,
): Delivery {
  const senders = new Set([...collection.letters.values()].map(({ sender }) => sender));
  return {
    sentBlocks: 0,
    receivedBlocks: collection.receivedBlocks,
    snapshotPages: collection.receivedPages,
    senders: [...senders].flatMap((feed) => (feed === replica.self ? [] : replica.nameOf(feed))),
    skipped,
    missing: lackOf(replica, positionsOf(heard)).map(({ feed, seq }) => ({
      writer: replica.nameOf(feed),
      blocks: seq - (replica.log.heads.get(feed)?.seq ?? 0),
    })),
  };
}

function lackOf(replica: Replica, heads: readonly Position[]): Position[] {
  return heads.filter((head) => !replica.log.holds(head) && !replica.departureOf(head.feed));
}

/** Casts the ballots that are due at a contact, and lets the services do what is due with them. */
export async function prepareToPost({ replica, services }: Party): Promise<void> {
  for (const handler of services.parcelHandlers.values()) await handler.beforeVoting?.();
  await replica.announce();
  for (const handler of services.parcelHandlers.values()) await handler.afterVoting?.();
}

export class Mailbox {
  readonly #party: Party;
  readonly #replica: Replica;
  readonly #rowKey: string;
  readonly #duds: Duds = new Map();
  /** This replica's parcels that no listing has shown yet. */
  readonly #unlisted = new Map<string, { label: Label; item: Item; atMs: number }>();
  #inventory: Inventory | undefined;
  #saved: Uint8Array = new Inventory().encode();
  #dudsSinceMs = 0;
  #stuckSinceMs: number | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  /** `identity` tells it from the replica's other mailboxes. */
  constructor(party: Party, identity: string) {
    this.#party = party;
    this.#replica = party.replica;
    this.#rowKey = mailboxKey(sha256(identity));
  }

  /** With `patienceMs`, what is missing is given that long to turn up before it is asked for. */
  sync(
    carrier: Carrier,
    { patienceMs = 0, signal }: { patienceMs?: number; signal?: AbortSignal } = {},
  ): Promise<Round> {
    const before = this.#turn;
    const turn = abortable(before, signal, 'waiting for the mailbox').then(() =>
      this.#sync(carrier, patienceMs),
    );
    this.#turn = Promise.allSettled([before, turn]).then(() => undefined);
    return turn;
  }

  async #sync(carrier: Carrier, patienceMs: number): Promise<Round> {
    const replica = this.#replica;
    replica.throwUnlessMaySync();
    const inventory = await this.#load();
    const { shelf, cargo } = this.#shelve(carrier, await carrier.list(), patienceMs === 0);
    const collection = new Collection(this.#party, shelf, inventory);
    try {
      await collection.run();
      const place = { shelf: cargo, carrier, mailbox: this.#rowKey, recipient: undefined };
      await handleCargo('collect', this.#party, place);
      // A carrier that is too full for these may still take the writes.
      const [shipping] = await Promise.allSettled([handleCargo('post', this.#party, place)]);
      const packer = await this.#post(carrier, shelf, collection, patienceMs).finally(() =>
        this.#prune(carrier, shelf, collection),
      );
      if (shipping.status === 'rejected') throw shipping.reason;
      const delivery = deliveryOf(replica, collection, shelf, inventory);
      delivery.skipped.push(...cargo.skipped);
      const snapshotPages = delivery.snapshotPages + packer.sentPages;
      const { divergence } = collection;
      return {
        ...delivery,
        snapshotPages,
        sentBlocks: packer.sentBlocks,
        ...(divergence && { divergence }),
      };
    } finally {
      await this.#save(inventory);
    }
  }

  async #load(): Promise<Inventory> {
    if (this.#inventory !== undefined) return this.#inventory;
    const row = await this.#replica.inspect(({ rows }) => rows.get(this.#rowKey));
    this.#saved = row ?? this.#saved;
    this.#inventory = Inventory.decode(row);
    return this.#inventory;
  }

  async #save(inventory: Inventory): Promise<void> {
    const row = inventory.encode();
    if (equalBytes(row, this.#saved)) return;
    await this.#replica.update((step) => step.setRow(this.#rowKey, row));
    this.#saved = row;
  }

  #shelve(
    carrier: Carrier,
    items: readonly Item[],
    triesAll: boolean,
  ): ReturnType<typeof shelvesOf> {
    const nowMs = this.#replica.environment.steadyMs();
    if (triesAll || nowMs - this.#dudsSinceMs > retryMs) {
      this.#duds.clear();
      this.#dudsSinceMs = nowMs;
    }
    const { shelf, cargo } = shelvesOf(carrier, items, boxOf(this.#replica.space), this.#duds);
    for (const [id, { label, item, atMs }] of this.#unlisted) {
      if (triesAll || shelf.parcels.has(id) || nowMs - atMs > listingLagMs)
        this.#unlisted.delete(id);
      else shelf.add(label, item);
    }
    return { shelf, cargo };
  }

  async #post(
    carrier: Carrier,
    shelf: Shelf,
    collection: Collection,
    patienceMs: number,
  ): Promise<Packer> {
    const replica = this.#replica;
    const { log, self, environment } = replica;
    const { entries } = this.#inventory as Inventory;
    const lastNumber = [...entries.values()].reduce(
      (last, { number, sender }) => (replica.departureOf(sender) ? last : Math.max(last, number)),
      collection.usable.at(-1)?.number ?? 0,
    );
    const loosePages: string[] = [];
    const packer = new Packer(this.#party, lastNumber, async (label, bytes, letter) => {
      const name = nameOf(label);
      const item = { name, size: bytes.length, version: await carrier.put(name, bytes) };
      shelf.add(label, item);
      this.#unlisted.set(label.id, { label, item, atMs: environment.steadyMs() });
      if (letter === undefined) return void loosePages.push(label.id);
      entries.set(label.id, entryOf(label, copyOf(name, item.version), self, letter));
      loosePages.length = 0;
    });
    // One that has left may be the only one to know. If the others have changed the key, it is not.
    const isTooLate =
      collection.isLockedOut || collection.usable.some(({ farewellTo }) => farewellTo === self);
    if (replica.halt !== undefined && isTooLate) return packer;
    try {
      await prepareToPost(this.#party);
      const pleas = collection.usable.filter(({ isOwed, sender }) => isOwed && sender !== self);
      const pleaded = await this.#pleadedFor(pleas);
      const present = new Coverage(collection.usable.flatMap(({ spans }) => spans));
      const due = new Coverage([...present.gapsIn(log.spansBeyond(() => 0)), ...pleaded]);
      await packer.sendSpans(due.spans);
      for (const plea of pleas) plea.isOwed = false;
      await this.#bidFarewell(packer, collection);
      // Only one who has added to the mailbox, so that those who look on do not all do it at once.
      if (packer.sentBlocks > 0) await this.#repack(packer, collection);
      await this.#plead(packer, shelf, collection, patienceMs);
      const own = ownReport(this.#party.services);
      const isTold = collection.usable.some(
        ({ sender, reportSerial }) => sender === self && reportSerial === own?.stamp.serial,
      );
      if (own !== undefined && !isTold) await packer.sendLetter({});
      // Only a letter of the repaired state clears the alarms that the old ones raised.
      if (collection.hasRecanted && packer.letters === 0 && !replica.halt)
        await packer.sendLetter({});
      return packer;
    } finally {
      for (const id of loosePages) collection.spent.add(id);
    }
  }

  /** Or a removed member that still runs would go on sending what it cannot see here. */
  async #bidFarewell(packer: Packer, { usable }: Collection): Promise<void> {
    const { entries } = this.#inventory as Inventory;
    for (const sender of new Set([...entries.values()].map((entry) => entry.sender))) {
      const reason = this.#replica.halt ? undefined : this.#replica.departureOf(sender);
      if (reason && !usable.some(({ farewellTo }) => farewellTo === sender))
        await packer.sendFarewell(sender);
    }
  }

  async #pleadedFor(pleas: readonly Entry[]): Promise<Span[]> {
    const replica = this.#replica;
    const spans: Span[] = [];
    for (const sender of new Set(pleas.map((plea) => plea.sender))) {
      await replica.inferHoldings([sender]);
      spans.push(...replica.log.spansBeyond((feed) => replica.holdings.seqOf(sender, feed)));
    }
    return spans;
  }

  async #room(): Promise<Room> {
    const { logBytes, pageBytes, parcels } = this.#replica.retention;
    const dataBytes = await this.#replica.inspect(({ state }) => state.summary.bytes);
    return { blockBytes: Math.max(logBytes, dataBytes), parcels, smallBytes: pageBytes / 4 };
  }

  async #repack(packer: Packer, { usable }: Collection): Promise<void> {
    const { log } = this.#replica;
    const plan = repackingOf(usable, await this.#room(), {
      holds: ({ feed, through }) => log.holds({ feed, seq: through }),
      keeps: (span) => !log.hasDropped(span),
    });
    await (plan === 'snapshot' ? packer.sendSnapshot() : packer.sendSpans(plan));
  }

  /** The others may see a parcel that this replica is not shown, or cannot open, and then would not send it again. */
  async #plead(
    packer: Packer,
    { unusable }: Shelf,
    { isLockedOut }: Collection,
    patienceMs: number,
  ): Promise<void> {
    const replica = this.#replica;
    const inventory = this.#inventory as Inventory;
    const lack = lackOf(replica, positionsOf(inventory.heard));
    if (replica.halt || lack.length + unusable.size === 0) {
      this.#stuckSinceMs = undefined;
      return;
    }
    const { environment } = replica;
    this.#stuckSinceMs ??= environment.steadyMs();
    if (environment.steadyMs() - this.#stuckSinceMs < patienceMs) return;
    const cause = sha256(JSON.stringify([lack, [...unusable.keys()].sort()])).slice(0, 2 * idBytes);
    const atMs = Math.max(0, Math.floor(environment.nowMs()));
    // A damaged parcel may lie there for good, with nothing in it that is needed.
    const isLacking = lack.length > 0 || isLockedOut;
    const { plea } = inventory;
    if (plea?.cause === cause && !(isLacking && Math.abs(atMs - plea.atMs) > retryMs)) return;
    // Mutant withheld-parcel-not-requested: skip
    await packer.sendLetter({ isPlea: true });
    inventory.plea = { cause, atMs };
    this.#stuckSinceMs = undefined;
  }

  /** If the posting failed, this may make the room that it lacked. */
  async #prune(carrier: Carrier, shelf: Shelf, collection: Collection): Promise<void> {
    const { self, halt, log, environment } = this.#replica;
    if (halt !== undefined) return;
    const { entries, strays } = this.#inventory as Inventory;
    const { usable } = collection;
    const notes = usable.filter(({ sender, spans }) => sender === self && spans.length === 0);
    const redundant = [
      ...redundantIn(usable, await this.#room()),
      ...brokenIn(entries.values(), usable),
      ...notes.slice(0, -keptNotes),
    ];
    const isWhole = new Coverage(usable.flatMap(({ spans }) => spans)).covers(
      log.spansBeyond(() => 0),
    );
    const spent = [...collection.spent].filter((id) => isWhole || !entries.has(id));
    const going = [...redundant.map(({ id }) => id), ...spent];
    for (const id of going.flatMap((id) => [id, ...(entries.get(id)?.pages ?? [])]))
      await this.#delete(carrier, shelf, id);

    const named = new Set([...entries.values()].flatMap(({ pages }) => pages));
    const nowMs = Math.max(0, Math.floor(environment.nowMs()));
    for (const id of strays.keys()) if (named.has(id) || !shelf.parcels.has(id)) strays.delete(id);
    for (const [id, { label }] of shelf.parcels) {
      if (label.number > 0 || named.has(id)) continue;
      const sinceMs = strays.get(id) ?? nowMs;
      strays.set(id, sinceMs);
      // A letter that cannot be read here may name it.
      if (nowMs - sinceMs > strayMs && !collection.isLockedOut)
        await this.#delete(carrier, shelf, id);
    }
  }

  async #delete(carrier: Carrier, { parcels }: Shelf, id: string): Promise<void> {
    for (const { name } of parcels.get(id)?.copies ?? []) await carrier.delete(name);
    parcels.delete(id);
    this.#inventory?.entries.delete(id);
    this.#unlisted.delete(id);
  }
}
