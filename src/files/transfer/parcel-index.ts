// The chunks in one mailbox or bundle, as its notes describe them.

import type { Hash } from '../../base/crypto.ts';
import { ProtocolError } from '../../base/errors.ts';
import { setRecent } from '../../base/recent.ts';
import type { Cargo } from '../../sync/extension.ts';
import type { ContentId } from '../chunks/content.ts';
import type { ChunkSource } from '../chunks/content-store.ts';
import { Semaphore } from '../concurrency.ts';
import { decodeCrate, decodeNote, type Note } from './notes.ts';

export interface ChunkPosition {
  readonly crate: string;
  readonly index: number;
  /** Where the crate stands among all, so that they can be read in the order in which they were packed. */
  readonly order: number;
}

const cratesKept = 4;

export class ParcelIndex {
  /** By parcel id. Undefined for a note that belongs to another extension. */
  readonly notes: Map<string, Note | undefined> = new Map();
  /** The parcels that this replica could not use when it last tried. */
  readonly unreadable: Set<string> = new Set();
  /** The parcels that some member has said, in a plea, that it cannot open. */
  pleaded: ReadonlySet<string> = new Set();
  /** The contents that are known to be here in full. */
  readonly complete: Set<ContentId> = new Set();
  #positions = new Map<Hash, ChunkPosition[]>();
  #doubted: ReadonlySet<string> = new Set();
  #present: ReadonlySet<string> = new Set();
  #isStale = true;

  async survey(cargo: Cargo): Promise<void> {
    const present = new Set([...cargo.list('note'), ...cargo.list('crate')]);
    const hasLost = [...this.#present].some((id) => !present.has(id));
    this.#isStale ||= hasLost || present.size !== this.#present.size;
    this.#present = present;
    for (const known of [this.notes, this.unreadable])
      for (const id of known.keys()) if (!present.has(id)) known.delete(id);
    for (const id of cargo.list('note')) {
      if (this.notes.has(id)) continue;
      const bytes = await cargo.read(id);
      const note = bytes instanceof Uint8Array ? orNothing(decodeNote, bytes) : undefined;
      if (note === undefined && bytes !== 'foreign') this.unreadable.add(id);
      else this.add(id, note);
    }
    if (!this.#isStale) return;
    const doubted = this.#doubted.size;
    this.#index();
    if (hasLost || this.#doubted.size > doubted) this.complete.clear();
  }

  add(id: string, note: Note | undefined): void {
    this.notes.set(id, note);
    this.unreadable.delete(id);
    this.#isStale = true;
  }

  /** Whether the chunk is in a crate that no plea names. */
  has(hash: Hash): boolean {
    return this.#positions.get(hash)?.some(({ crate }) => !this.#doubted.has(crate)) ?? false;
  }

  orderOf(hash: Hash): number | undefined {
    return this.#positions.get(hash)?.[0]?.order;
  }

  sourceIn(cargo: Cargo): ChunkSource {
    const crates = new Map<string, Promise<Uint8Array[] | undefined>>();
    const mutex = new Semaphore();
    const open = async (id: string): Promise<Uint8Array[] | undefined> => {
      const bytes = await mutex.run(() => cargo.read(id));
      const chunks = bytes instanceof Uint8Array ? orNothing(decodeCrate, bytes) : undefined;
      if (chunks) this.unreadable.delete(id);
      else this.unreadable.add(id);
      return chunks;
    };
    return {
      semaphore: new Semaphore(4 << 20),
      get: async (hash) => {
        for (const { crate, index } of this.#positions.get(hash) ?? []) {
          const opening = crates.get(crate) ?? open(crate);
          setRecent(crates, crate, opening, cratesKept);
          const chunk = (await opening)?.[index];
          if (chunk) return chunk;
        }
        return undefined;
      },
    };
  }

  #index(): void {
    const notes = [...this.notes];
    const pleaded = new Set(notes.flatMap(([, note]) => (note?.kind === 'plea' ? note.ids : [])));
    const doubted = new Set<string>();
    this.#positions = new Map();
    let order = 0;
    for (const [noteId, note] of notes) {
      for (const { id: crate, hashes } of note?.kind === 'manifest' ? note.crates : []) {
        if (!this.#present.has(crate)) continue;
        if (pleaded.has(crate) || pleaded.has(noteId)) doubted.add(crate);
        for (const [index, hash] of hashes.entries())
          this.#positions.set(hash, [
            ...(this.#positions.get(hash) ?? []),
            { crate, index, order },
          ]);
        order++;
      }
    }
    [this.pleaded, this.#doubted, this.#isStale] = [pleaded, doubted, false];
  }
}

function orNothing<T>(decode: (bytes: Uint8Array) => T, bytes: Uint8Array): T | undefined {
  try {
    return decode(bytes);
  } catch (error) {
    if (error instanceof ProtocolError) return undefined;
    throw error;
  }
}
