// What a space has declared for all of its writes, such as indexes and bounds. It is one replicated
// row, so every replica enforces the same at the same place in the history.
import { Reader, Writer } from '../base/codec.ts';

/** One feature's part of the catalog. Its value must not be changed in place. */
export interface Section<T> {
  readonly empty: T;
  isEmpty(value: T): boolean;
  read(reader: Reader): T;
  write(writer: Writer, value: T): void;
}

export function listSection<T>(
  maxLength: number,
  read: (reader: Reader) => T,
  write: (writer: Writer, item: T) => void,
): Section<readonly T[]> {
  return {
    empty: [],
    isEmpty: (items) => items.length === 0,
    read: (reader) => reader.list(maxLength, read),
    write: (writer, items) => writer.list(items, (item) => write(writer, item)),
  };
}

/** The sections in the order in which the row has them. */
export interface Layout {
  readonly sections: readonly Section<unknown>[];
  /** This many are always there. Later editions' follow only as far as they are in use. */
  readonly fixed: number;
}

export class Catalog {
  /** If so, no feature has a say in a plain write. */
  readonly isEmpty: boolean;
  readonly #layout: Layout;
  /** The sections that are not empty. */
  readonly #values: ReadonlyMap<Section<unknown>, unknown>;

  constructor(layout: Layout, values: Iterable<readonly [Section<unknown>, unknown]> = []) {
    this.#layout = layout;
    this.#values = new Map(
      [...new Map(values)].filter(([section, value]) => !section.isEmpty(value)),
    );
    this.isEmpty = this.#values.size === 0;
  }

  static decode(layout: Layout, bytes: Uint8Array): Catalog {
    const reader = new Reader(bytes, 'catalog');
    const values = layout.sections.map(
      (section, place) =>
        [
          section,
          place >= layout.fixed && reader.isAtEnd ? section.empty : section.read(reader),
        ] as const,
    );
    return new Catalog(layout, reader.end(values));
  }

  /** Null if there is nothing to store. */
  encode(): Uint8Array | null {
    if (this.isEmpty) return null;
    const { sections, fixed } = this.#layout;
    const used = 1 + sections.findLastIndex((section) => this.#values.has(section));
    const writer = new Writer();
    for (const section of sections.slice(0, Math.max(fixed, used)))
      section.write(writer, this.get(section));
    return writer.finish();
  }

  get<T>(section: Section<T>): T {
    return (this.#values.get(section) as T | undefined) ?? section.empty;
  }

  with<T>(section: Section<T>, value: T): Catalog {
    return new Catalog(this.#layout, [...this.#values, [section, value]]);
  }
}
