// Chunks are mostly read in the order in which they were stored, and one large read costs less than many small ones.
import type { Location } from './packs.ts';

const windowBytes = 1 << 20;
const windowsKept = 6;

type Read = (location: Location) => Promise<Uint8Array | undefined>;

interface Window extends Location {
  readonly bytes: Promise<Uint8Array | undefined>;
}

export class ReadAhead {
  readonly #read: Read;
  /** The latest first. */
  #windows: Window[] = [];

  constructor(read: Read) {
    this.#read = read;
  }

  /** Only the first `settledBytes` of the pack are sure not to change. */
  async read(location: Location, settledBytes: number): Promise<Uint8Array | undefined> {
    const { pack, position, length } = location;
    if (position + length > settledBytes) return this.#read(location);
    const reaches = (window: Window, end: number): boolean =>
      window.pack === pack && window.position <= position && window.position + window.length >= end;
    const held = this.#windows.find((one) => reaches(one, position + length));
    const window =
      held ??
      this.#open(
        location,
        this.#windows.some((one) => reaches(one, position - windowBytes)) ? settledBytes : 0,
      );
    this.#windows = [window, ...this.#windows.filter((one) => one !== window)].slice(
      0,
      windowsKept,
    );
    const start = position - window.position;
    return (await window.bytes)?.subarray(start, start + length);
  }

  forget(): void {
    this.#windows = [];
  }

  #open({ pack, position, length }: Location, limit: number): Window {
    const span = {
      pack,
      position,
      length: Math.max(length, Math.min(windowBytes, limit - position)),
    };
    const bytes = this.#read(span);
    bytes.catch(() => this.forget());
    return { ...span, bytes };
  }
}
