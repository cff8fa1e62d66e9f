import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Scalar } from '../../machine/collation.ts';
import type { Key } from '../../machine/keys.ts';
import type { Abortable } from '../types.ts';

export type { Scalar };

/** A field, several, or either with `unique`. Dots separate the levels of a nested field. */
export type IndexDeclaration =
  string | readonly string[] | { fields: string | readonly string[]; unique?: boolean };

export interface CollectionOptions<Document, Input, IndexName extends string> extends Abortable {
  /** Any Standard Schema validator. It checks what is written through this collection. */
  schema?: StandardSchemaV1<Input, Document>;
  /** By the names that queries use. */
  indexes?: Record<IndexName, IndexDeclaration>;
}

export interface IndexInfo {
  prefix: Key;
  fields: readonly string[];
  unique: boolean;
  state: 'built' | 'building' | 'dropping';
}

export interface Query<Document, IndexName extends string> extends Abortable {
  /** Without one, documents come in the order of their ids, and the bounds are on those. */
  index?: IndexName;
  /** The value of the index's first field, or those of its first few. The bounds are on the next. */
  equals?: Scalar | readonly Scalar[];
  gt?: Scalar;
  gte?: Scalar;
  lt?: Scalar;
  lte?: Scalar;
  /** What a text must start with. */
  prefix?: string | Uint8Array;
  /** Sees each document within the bounds, before `limit` counts it. */
  filter?: (document: Document, id: string) => boolean;
  reverse?: boolean;
  limit?: number;
  /** The `next` of the page before. */
  after?: string;
}

export interface Item<Document> {
  id: string;
  value: Document;
  /** False while a tentative write lies on top of the committed document. */
  committed: boolean;
}

export interface Page<Document> {
  items: Item<Document>[];
  /** Set if there are more. Pass it as `after`. */
  next?: string;
}

/** Undefined removes a field. Objects are merged; all else, arrays too, is replaced whole. */
export type Changes<Document> = {
  [Field in keyof Document]?:
    | (Document[Field] extends readonly unknown[] | Date | Uint8Array
        ? Document[Field]
        : Document[Field] extends object | undefined
          ? Changes<NonNullable<Document[Field]>>
          : Document[Field])
    | undefined;
};

/** Neither is set until the first result is there. After an error there are no more results. */
export interface LiveState<Document> {
  readonly page?: Page<Document>;
  readonly error?: Error;
}
