// Carries chunks through mailboxes and bundles. As with blocks, each member writes what it has and the mailbox lacks.
import type { Hash } from '../../base/crypto.ts';
import type { Cargo } from '../../sync/extension.ts';
import { type ContentId, rootOf } from '../chunks/content.ts';
import { jsonRow } from '../chunks/local-rows.ts';
import { forEachConcurrently, Semaphore } from '../concurrency.ts';
import type { Parts } from '../parts.ts';
import type { Reconciler } from '../reconciler.ts';
import type { Fetcher } from './fetcher.ts';
import { encodeCrate, encodeNote, markOf, maxNoteItems, type Note } from './notes.ts';
import { ParcelIndex } from './parcel-index.ts';

const crateBytes = 4 << 20;
/** A manifest follows this many crates, so that an upload that is cut off keeps what it has sent. */
const cratesPerManifest = 16;
/** Unneeded chunks are kept this long, since they may reach a mailbox before the writes that refer to them. */
const graceMs = 7 * 24 * 3_600_000;

type Manifest = Extract<Note, { kind: 'manifest' }>;

export class ParcelTransfer {
  readonly #parts: Parts;
  readonly #reconciler: Reconciler;
  readonly #fetcher: Fetcher;
  readonly #parcelIndexes = new Map<string, ParcelIndex>();

  constructor(parts: Parts, reconciler: Reconciler, fetcher: Fetcher) {
    this.#parts = parts;
    this.#reconciler = reconciler;
    this.#fetcher = fetcher;
  }

  async collect(cargo: Cargo): Promise<void> {
    const { metadata, rows } = this.#parts;
    const parcelIndex = await this.#survey(cargo);
    const source = parcelIndex.sourceIn(cargo);
    const orderOf = (content: ContentId): number | undefined =>
      [content, ...(metadata.codings.get(content)?.fragments ?? [])]
        .map((one) => parcelIndex.orderOf(rootOf(one).hash))
        .find((order) => order !== undefined);
    await this.#reconciler.review();
    const due = [...this.#reconciler.wanted].flatMap((content) => {
      const order = orderOf(content);
      return order === undefined ? [] : { content, order };
    });
    // Large ones one at a time, or they would take turns at driving each other's crates out of memory.
    const room = new Semaphore(crateBytes);
    await forEachConcurrently(
      due.sort((a, b) => a.order - b.order),
      512,
      ({ content }) => room.run(() => this.#fetcher.obtain(content, source), rootOf(content).size),
    );
    if (due.length > 0) await this.#reconciler.review();

    for (const note of parcelIndex.notes.values()) {
      if (note?.kind !== 'holding') continue;
      const known = note.isFirst
        ? []
        : ((await rows.get<string[]>('peerContents', note.member)) ?? []);
      await rows.write([jsonRow('peerContents', note.member, [...known, ...note.marks])]);
    }
  }

  async post(cargo: Cargo): Promise<void> {
    const { metadata, contentStore, rows, db } = this.#parts;
    await this.#reconciler.review();
    const parcelIndex = await this.#survey(cargo);
    const { recipient = '' } = cargo;
    const held = [...contentStore.contents.keys()].filter(
      (content) => contentStore.isWhole(content) && this.#isNeeded(content),
    );
    const known = new Set(await rows.get<string[]>('peerContents', recipient));
    const isTheirs = (content: ContentId): boolean =>
      known.has(markOf(content)) || (metadata.claims.get(content)?.has(recipient) ?? false);
    // An edit shares most of its chunks with a version that the recipient has.
    const skipped = new Set<Hash>();
    for (const content of held.filter(isTheirs))
      for await (const { hash } of contentStore.branchesOf(content)) skipped.add(hash);
    await this.#pack(
      held.filter((content) => !parcelIndex.complete.has(content) && !isTheirs(content)),
      skipped,
      parcelIndex,
      cargo,
    );

    if (cargo.mailbox !== undefined) return this.#tidy(parcelIndex, cargo);
    for (let start = 0; start < held.length; start += maxNoteItems) {
      const marks = held.slice(start, start + maxNoteItems).map(markOf);
      await cargo.put(
        'note',
        encodeNote({ kind: 'holding', member: db.id, isFirst: start === 0, marks }),
      );
    }
  }

  #isNeeded(content: ContentId): boolean {
    const { uses, claims, codings } = this.#parts.metadata;
    return uses.has(content) || claims.has(content) || codings.has(content);
  }

  async #survey(cargo: Cargo): Promise<ParcelIndex> {
    const parcelIndex = this.#parcelIndexes.get(cargo.mailbox ?? '') ?? new ParcelIndex();
    if (cargo.mailbox !== undefined) this.#parcelIndexes.set(cargo.mailbox, parcelIndex);
    await parcelIndex.survey(cargo);
    return parcelIndex;
  }

  async #pack(
    contents: readonly ContentId[],
    skipped: Set<Hash>,
    parcelIndex: ParcelIndex,
    cargo: Cargo,
  ): Promise<void> {
    const { contentStore, environment } = this.#parts;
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
      parcelIndex.add(await cargo.put('note', encodeNote(note)), note);
      manifest = { contents: new Set(), crates: [], chunks: 0 };
    };
    for (const content of contents) {
      for await (const { hash } of contentStore.branchesOf(content)) {
        const chunk =
          parcelIndex.has(hash) || skipped.has(hash)
            ? undefined
            : await contentStore.chunks.get(hash);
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
    await parcelIndex.survey(cargo);
    for (const content of contents) parcelIndex.complete.add(content);
  }

  /** Deletes the parcels that are unneeded or replaced. A member that still needs one's chunks there sends them again. */
  async #tidy(parcelIndex: ParcelIndex, cargo: Cargo): Promise<void> {
    const present = new Set([...cargo.list('note'), ...cargo.list('crate')]);
    const unheard = [...parcelIndex.unreadable].filter(
      (id) => present.has(id) && !parcelIndex.pleaded.has(id),
    );
    if (unheard.length > 0 && this.#reconciler.wanted.size > 0) {
      const plea: Note = { kind: 'plea', ids: unheard.slice(0, maxNoteItems) };
      parcelIndex.add(await cargo.put('note', encodeNote(plea)), plea);
    }
    const nowMs = this.#parts.environment.nowMs();
    for (const [id, note] of [...parcelIndex.notes]) {
      if (note?.kind === 'plea' && !note.ids.some((one) => present.has(one)))
        await cargo.delete(id);
      if (note?.kind !== 'manifest') continue;
      const isOld = nowMs - note.atMs > graceMs;
      const isDead = isOld && !note.contents.some((content) => this.#isNeeded(content));
      const left = note.crates.filter((crate) => present.has(crate.id));
      const isReplaced = ({ id: crate, hashes }: Manifest['crates'][number]): boolean =>
        (parcelIndex.pleaded.has(crate) || parcelIndex.pleaded.has(id)) &&
        hashes.every((hash) => parcelIndex.has(hash));
      const going = left.filter((crate) => isDead || isReplaced(crate));
      for (const crate of going) await cargo.delete(crate.id);
      if (going.length === left.length && (isOld || left.length === note.crates.length))
        await cargo.delete(id);
    }
  }
}
