import type { StandardSchemaV1 } from '@standard-schema/spec';
import { InvalidInputError, QuorateError, RejectedError } from '../../base/errors.ts';
import { prefixRange } from '../../base/range.ts';
import { describeInput, quoted } from '../../base/words.ts';
import type { Index } from '../../machine/features/indexes/spec.ts';
import { indexOf } from '../../machine/features/indexes/spec.ts';
import { parseFields } from '../../machine/fields.ts';
import { parseKey } from '../../machine/keys.ts';
import { isFailure } from '../../machine/mutate.ts';
import { applyPatch } from '../../machine/patch.ts';
import { hasCode, reasonOf, rejection } from '../../machine/reasons.ts';
import { parseIndex, parsePatch } from '../../machine/transaction-json.ts';
import { decodeValue, encodeValue, isPlainObject } from '../../machine/value.ts';
import type { ViewName } from '../../services/calls.ts';
import { type Backend, during } from '../backend.ts';
import type { KeyCalls } from '../key-calls.ts';
import { parseOptions, parseText } from '../options.ts';
import { Reader } from '../reader.ts';
import type { Abortable, DeleteOptions, PutOptions, Receipt } from '../types.ts';
import { changeIndex } from './indexes.ts';
import { LiveQuery } from './live-query.ts';
import { type CollectionLayout, planQuery, runQuery } from './query.ts';
import type { Changes, CollectionOptions, Item, Page, Query } from './types.ts';
import { asValidated, parseValidator, validate } from './validation.ts';

/** Reads a collection in one of the views. */
export class CollectionReader<Document, IndexName extends string> {
  readonly name: string;
  readonly #backend: Backend;
  readonly #layout: CollectionLayout;
  readonly #view: ViewName;
  readonly #keys: Reader;

  /** @internal */
  constructor(backend: Backend, layout: CollectionLayout, view: ViewName) {
    this.name = layout.name;
    this.#backend = backend;
    this.#layout = layout;
    this.#view = view;
    this.#keys = new Reader(backend, view);
  }

  /** The key under which a document is stored, for `transact` and `submit`. */
  keyOf(id: string): string {
    if (typeof id === 'string' && id !== '') return `${this.name}/${id}`;
    throw new InvalidInputError(
      `A document's id is text that is not empty, not ${describeInput(id)}.`,
    );
  }

  async get(id: string, options?: Abortable): Promise<Document | undefined> {
    return this.#keys.get<Document>(this.keyOf(id), options);
  }

  /** The document, and whether it is final. */
  async item(id: string, options?: Abortable): Promise<Item<Document> | undefined> {
    const entry = await this.#keys.entry<Document>(this.keyOf(id), options);
    return entry && { id, value: entry.value, committed: entry.committed };
  }

  /**
   * @example
   * const { items, next } = await users.query({ index: 'age', gte: 18, limit: 20 });
   */
  async query(query?: Query<Document, IndexName>): Promise<Page<Document>> {
    const plan = planQuery(this.#layout, query);
    const moment = this.#backend.moment(this.#view, plan.signal, prefixRange(plan.prefix));
    return during(this.#backend, moment, (rows) => runQuery(plan, rows));
  }
}

export class WatchableCollection<Document, IndexName extends string> extends CollectionReader<
  Document,
  IndexName
> {
  readonly #makeLive: (query?: Query<Document, IndexName>) => LiveQuery<Document>;

  /** @internal */
  constructor(backend: Backend, layout: CollectionLayout, view: 'tentative' | 'committed') {
    super(backend, layout, view);
    this.#makeLive = (query) => new LiveQuery(backend, view, planQuery(layout, query));
  }

  /**
   * @example
   * for await (const { items } of users.live({ index: 'age', gte: 18, signal })) render(items);
   */
  live(query?: Query<Document, IndexName>): LiveQuery<Document> {
    return this.#makeLive(query);
  }
}

/** Documents under one prefix. Its own `get`, `query` and `live` read the tentative view. */
export class Collection<
  Document,
  Input = Document,
  IndexName extends string = never,
> extends WatchableCollection<Document, IndexName> {
  readonly committed: WatchableCollection<Document, IndexName>;
  readonly fresh: CollectionReader<Document, IndexName>;
  readonly #client: KeyCalls;
  readonly #schema: StandardSchemaV1 | undefined;
  /** The last write under way to each document. */
  readonly #writes = new Map<string, Promise<unknown>>();

  /** @internal */
  constructor(
    client: KeyCalls,
    backend: Backend,
    layout: CollectionLayout,
    schema: StandardSchemaV1 | undefined,
  ) {
    super(backend, layout, 'tentative');
    this.committed = new WatchableCollection(backend, layout, 'committed');
    this.fresh = new CollectionReader(backend, layout, 'fresh');
    this.#client = client;
    this.#schema = schema;
  }

  /** Stores what the validator makes of the document, in place of any that has this id. */
  async put(id: string, document: Input, options?: PutOptions): Promise<Receipt> {
    const key = this.keyOf(id);
    return this.#inTurn(key, async () => {
      const valid = validate(this.#schema, document, `The document ${quoted(key)}`);
      return this.#client.put(key, valid instanceof Promise ? await valid : valid, options);
    });
  }

  /** Changes only these fields. The validator sees the document as it would then be here. */
  async patch(id: string, changes: Changes<Input>, options?: DeleteOptions): Promise<Receipt> {
    const key = this.keyOf(id);
    if (this.#schema === undefined) return this.#client.patch(key, changes, options);
    const patch = parsePatch(parseKey(key), changes, 'A patch');
    return this.#inTurn(key, async () => {
      const earlier =
        options?.id === undefined ? undefined : await this.#client.receipt(options.id);
      if (earlier) return earlier;
      const stored = await this.#client.get(key);
      const patched = applyPatch(stored === undefined ? undefined : encodeValue(stored), patch);
      if (isFailure(patched)) throw rejection(patched);
      const subject = `The patched ${quoted(key)}`;
      const after = await validate(this.#schema, decodeValue(patched), subject);
      const before = await (async () => validate(this.#schema, stored, subject))().catch(
        () => stored,
      );
      return this.#client.patch(key, asValidated(changes, { stored, before, after }), options);
    });
  }

  async delete(id: string, options?: DeleteOptions): Promise<Receipt> {
    const key = this.keyOf(id);
    return this.#inTurn(key, () => this.#client.delete(key, options));
  }

  /** A patch reads and a validator may wait, so the writes to one document take turns. */
  #inTurn(key: string, write: () => Promise<Receipt>): Promise<Receipt> {
    if (this.#schema === undefined) return write();
    const receipt = this.#writes.get(key)?.then(write) ?? write();
    const forget = (): void => void (this.#writes.get(key) === turn && this.#writes.delete(key));
    const turn = receipt.then(forget, forget);
    this.#writes.set(key, turn);
    this.#client.holdOpenFor(turn);
    return receipt;
  }
}

/** @internal */
export async function openCollection<Document, Input, IndexName extends string>(
  client: KeyCalls,
  backend: Backend,
  name: string,
  options: CollectionOptions<Document, Input, IndexName> | undefined,
): Promise<Collection<Document, Input, IndexName>> {
  const prefix = `${parseText(name, "A collection's name")}/`;
  const given = parseOptions(options, 'collection', ['schema', 'indexes', 'signal']);
  const schema = parseValidator(given.schema);
  const layout = {
    name,
    prefix: parseKey(prefix),
    indexes: parseIndexes(prefix, given.indexes ?? {}),
  };
  backend.throwIfClosed();
  for (const index of layout.indexes.values())
    await changeIndex(backend, { kind: 'index', spec: index }, given.signal).catch(unlessReadOnly);
  return new Collection(client, backend, layout, schema);
}

function parseIndexes(prefix: string, declarations: unknown): Map<string, Index> {
  if (!isPlainObject(declarations))
    throw new InvalidInputError(
      `"indexes" must be an object such as { age: 'age' }, not ${describeInput(declarations)}.`,
    );
  return new Map(
    Object.entries(declarations).map(([name, declared]) => {
      const at = `indexes.${name}`;
      const { fields, unique } = isPlainObject(declared)
        ? parseFields(declared, at, ['fields', 'unique'])
        : { fields: declared, unique: false };
      return [name, indexOf(parseIndex({ prefix, fields: [fields].flat(), unique }, at))];
    }),
  );
}

/** A replica that may not write can break no index, and its queries do without one. */
function unlessReadOnly(error: unknown): void {
  const isBarred =
    error instanceof RejectedError &&
    !hasCode(reasonOf(error), 'cannot-build-index', 'in-other-shard', 'locked');
  const isStopped =
    error instanceof QuorateError && ['COPIED', 'REMOVED', 'FEED_FORKED'].includes(error.code);
  if (!isBarred && !isStopped) throw error;
}
