// A job's files, into and out of the space's chunk store.
import { createHash } from 'node:crypto';
import { concatBytes } from '../../base/bytes.ts';
import type { Files } from '../../files/index.ts';
import type { Input } from './rows.ts';

/** A file, as it was when it was found. */
export interface Piece {
  /** With slashes. */
  readonly name: string;
  readonly size: number;
  readonly executable: boolean;
  read(start?: number, end?: number): AsyncIterable<Uint8Array>;
}

export interface Luggage {
  readonly pieces: readonly Piece[];
  /** The empty ones. */
  readonly directories: readonly string[];
}

/** Counts and hashes what passes through it. */
export class Tally {
  size = 0;
  readonly #hash = createHash('sha256');

  /** It ends early once it has gone past `maxSize`. */
  async *over(bytes: AsyncIterable<Uint8Array>, maxSize: number): AsyncGenerator<Uint8Array, void> {
    for await (const some of bytes) {
      this.size += some.length;
      if (this.size > maxSize) return;
      this.#hash.update(some);
      yield some;
    }
  }

  get sha256(): string {
    return this.#hash.copy().digest('hex');
  }
}

interface Stowing {
  /** Without it, the pieces are only read. */
  readonly place: { files: Files; folder: string; signal: AbortSignal | undefined } | undefined;
  /** Told of a piece that cannot be read, which is left out unless this throws. */
  onFlaw(piece: Piece, error: unknown): void;
}

export async function stow(pieces: readonly Piece[], { place, onFlaw }: Stowing): Promise<Input[]> {
  const read = new Map<Piece, Input>();
  async function* bytesIn(piece: Piece): AsyncGenerator<Uint8Array, void> {
    const [{ name, executable }, tally] = [piece, new Tally()];
    try {
      yield* tally.over(piece.read(), piece.size);
      read.set(piece, { name, size: tally.size, sha256: tally.sha256, executable });
    } catch (error) {
      onFlaw(piece, error);
    }
  }
  if (place === undefined) for (const piece of pieces) for await (const _ of bytesIn(piece));
  else {
    const byPath = new Map(
      pieces.map((piece) => [`${place.folder}/${piece.name}`, bytesIn(piece)]),
    );
    await place.files.writeAll(byPath, place.signal);
  }
  return pieces.flatMap((piece) => read.get(piece) ?? []);
}

export async function bytesOf(piece: Piece, start: number, end: number): Promise<Uint8Array> {
  const parts: Uint8Array[] = [];
  for await (const part of piece.read(start, Math.min(end, piece.size))) parts.push(part);
  return new Uint8Array(concatBytes(parts));
}
