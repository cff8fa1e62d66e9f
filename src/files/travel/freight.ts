// Chunks through mailboxes and bundles. As with blocks, each member leaves whatever it has and the place lacks.
import type { Hash } from '../../base/crypto.ts';
import type { Cargo } from '../../sync/extension.ts';
import { type ContentId, rootOf } from '../chunks/content.ts';
import { jsonRow } from '../chunks/local-rows.ts';
import type { Parts } from '../parts.ts';
import { Allowance, eachAtOnce } from '../pool.ts';
import type { Steward } from '../steward.ts';
import { Depot } from './depot.ts';
import type { Fetcher } from './fetcher.ts';
import { encodeCrate, encodeNote, markOf, maxNoteItems, type Note } from './notes.ts';

const crateBytes = 4 << 20;
/** A manifest follows this many crates, so that an upload that is cut off keeps what it has sent. */
const cratesPerManifest = 16;
/** Chunks may be in a mailbox before the writes that need them. */
const graceMs = 7 * 24 * 3_600_000;

type Manifest = Extract<Note, { kind: 'manifest' }>;

export class Freight {
  readonly #parts: Parts;
  readonly #steward: Steward;
  readonly #fetcher: Fetcher;
  readonly #depots = new Map<string, Depot>();

  constructor(parts: Parts, steward: Steward, fetcher: Fetcher) {
    this.#parts = parts;
    this.#steward = steward;
    this.#fetcher = fetcher;
  }

  async collect(cargo: Cargo): Promise<void> {
    const { catalog, rows } = this.#parts;
    const depot = await this.#survey(cargo);
    const source = depot.sourceIn(cargo);
    const orderOf = (content: ContentId): number | undefined =>
      [content, ...(catalog.codings.get(content)?.fragments ?? [])]
        .map((one) => depot.orderOf(rootOf(one).hash))
        .find((order) => order !== undefined);
    await this.#steward.review();
    const due = [...this.#steward.wanted].flatMap((content) => {
      const order = orderOf(content);
      return order === undefined ? [] : { content, order };
    });
    // Large ones one at a time, or they would take turns at driving each other's crates out of memory.
    const room = new Allowance(crateBytes);
    await eachAtOnce(
      due.sort((a, b) => a.order - b.order),
      512,
      ({ content }) => room.run(() => this.#fetcher.obtain(content, source), rootOf(content).size),
    );
    if (due.length > 0) await this.#steward.review();

    for (const note of depot.notes.values()) {
      if (note?.kind !== 'holding') continue;
      const known = note.isFirst
        ? []
        : ((await rows.get<string[]>('acquaintance', note.member)) ?? []);
      await rows.write([jsonRow('acquaintance', note.member, [...known, ...note.marks])]);
    }
  }

  async post(cargo: Cargo): Promise<void> {
    const { catalog, holdings, rows, db } = this.#parts;
    await this.#steward.review();
    const depot = await this.#survey(cargo);
    const { recipient = '' } = cargo;
    const held = [...holdings.contents.keys()].filter(
      (content) => holdings.isWhole(content) && this.#isNeeded(content),
    );
    const known = new Set(await rows.get<string[]>('acquaintance', recipient));
    const isTheirs = (content: ContentId): boolean =>
      known.has(markOf(content)) || (catalog.claims.get(content)?.has(recipient) ?? false);
    // An edit shares most of its chunks with a version that the recipient has.
    const skipped = new Set<Hash>();
    for (const content of held.filter(isTheirs))
      for await (const { hash } of holdings.branchesOf(content)) skipped.add(hash);
    await this.#pack(
      held.filter((content) => !depot.complete.has(content) && !isTheirs(content)),
      skipped,
      depot,
      cargo,
    );

    if (cargo.mailbox !== undefined) return this.#tidy(depot, cargo);
    for (let start = 0; start < held.length; start += maxNoteItems) {
      const marks = held.slice(start, start + maxNoteItems).map(markOf);
      await cargo.put(
        'note',
        encodeNote({ kind: 'holding', member: db.id, isFirst: start === 0, marks }),
      );
    }
  }

  #isNeeded(content: ContentId): boolean {
    const { uses, claims, codings } = this.#parts.catalog;
    return uses.has(content) || claims.has(content) || codings.has(content);
  }

  async #survey(cargo: Cargo): Promise<Depot> {
    const depot = this.#depots.get(cargo.mailbox ?? '') ?? new Depot();
    if (cargo.mailbox !== undefined) this.#depots.set(cargo.mailbox, depot);
    await depot.survey(cargo);
    return depot;
  }

  async #pack(
    contents: readonly ContentId[],
    skipped: Set<Hash>,
    depot: Depot,
    cargo: Cargo,
  ): Promise<void> {
    const { holdings, environment } = this.#parts;
    let crate = { hashes: [] as Hash[], chunks: [] as Uint8Array[], bytes: 0 };
    let manifest = {
      contents: new Set<ContentId>(),
      crates: [] as Manifest['crates'][number][],
      chunks: 0,
    };
    const send = async (isLast: boolean): Promise<void> => {
      if (crate.chunks.length > 0)
        manifest.crates.push({
          id: await cargo.put('crate', encodeCrate(crate.chunks)),
          hashes: crate.hashes,
        });
      manifest.chunks += crate.chunks.length;
      crate = { hashes: [], chunks: [], bytes: 0 };
      const isFull =
        manifest.crates.length >= cratesPerManifest || manifest.chunks >= maxNoteItems / 2;
      if (manifest.crates.length === 0 || !(isLast || isFull)) return;
      const atMs = Math.max(0, Math.floor(environment.nowMs()));
      const note: Note = {
        kind: 'manifest',
        atMs,
        contents: [...manifest.contents],
        crates: manifest.crates,
      };
      depot.add(await cargo.put('note', encodeNote(note)), note);
      manifest = { contents: new Set(), crates: [], chunks: 0 };
    };
    for (const content of contents) {
      for await (const { hash } of holdings.branchesOf(content)) {
        const chunk =
          depot.has(hash) || skipped.has(hash) ? undefined : await holdings.chunks.get(hash);
        if (chunk === undefined) continue;
        skipped.add(hash);
        manifest.contents.add(content);
        crate.hashes.push(hash);
        crate.bytes += chunk.length;
        if (crate.chunks.push(chunk) >= maxNoteItems / 2 || crate.bytes >= crateBytes)
          await send(false);
      }
    }
    await send(true);
    await depot.survey(cargo);
    for (const content of contents) depot.complete.add(content);
  }

  /** Whoever still has use for something that is deleted here sends it again. */
  async #tidy(depot: Depot, cargo: Cargo): Promise<void> {
    const present = new Set([...cargo.list('note'), ...cargo.list('crate')]);
    const unheard = [...depot.unreadable].filter((id) => present.has(id) && !depot.pleaded.has(id));
    if (unheard.length > 0 && this.#steward.wanted.size > 0) {
      const plea: Note = { kind: 'plea', ids: unheard.slice(0, maxNoteItems) };
      depot.add(await cargo.put('note', encodeNote(plea)), plea);
    }
    const nowMs = this.#parts.environment.nowMs();
    for (const [id, note] of [...depot.notes]) {
      if (note?.kind === 'plea' && !note.ids.some((one) => present.has(one)))
        await cargo.delete(id);
      if (note?.kind !== 'manifest') continue;
      const isOld = nowMs - note.atMs > graceMs;
      const isDead = isOld && !note.contents.some((content) => this.#isNeeded(content));
      const left = note.crates.filter((crate) => present.has(crate.id));
      const isReplaced = ({ id: crate, hashes }: Manifest['crates'][number]): boolean =>
        (depot.pleaded.has(crate) || depot.pleaded.has(id)) &&
        hashes.every((hash) => depot.has(hash));
      const going = left.filter((crate) => isDead || isReplaced(crate));
      for (const crate of going) await cargo.delete(crate.id);
      if (going.length === left.length && (isOld || left.length === note.crates.length))
        await cargo.delete(id);
    }
  }
}
