import type { RowSource } from '../base/range.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Role } from '../consensus/records.ts';
import { type SandboxSource, systemSandbox } from './features/procedures/sandbox/sandbox.ts';
import { type StateKey, schemaKey } from './keys.ts';
import { ChangeSet, Overlay } from './overlay.ts';
import type { Schema } from './schema.ts';

/** Why a branch cannot apply, in words for the user. */
export type Failure = string;

/** Who wrote a transaction, and how things stand for that member at its place in the history. */
export interface Origin {
  readonly feed: FeedId;
  /** Why it may not write, if it may not. */
  readonly bar: string | undefined;
  /** Undefined for one that is not a member. */
  roleOf(feed: FeedId): Role | undefined;
  readonly sandbox: SandboxSource;
}

/** For a trial run, whose result is not kept. */
export const nobody: Origin = {
  feed: '' as FeedId,
  bar: undefined,
  roleOf: () => undefined,
  sandbox: systemSandbox,
};

/** What a transaction's procedures have used, over all of its calls and branches. */
export interface Usage {
  steps: number;
  operations: number;
  bytes: number;
}

/** One branch of a transaction while it runs. Its reads see what it has written. */
export class Work extends Overlay {
  readonly origin: Origin;
  readonly usage: Usage;
  readonly changes: Map<StateKey, Uint8Array | null>;
  /** As JSON text. */
  result: string | undefined;
  readonly #layer: ChangeSet;
  #schema: Schema;

  constructor(state: RowSource, schema: Schema, origin: Origin, usage: Usage) {
    const layer = new ChangeSet();
    super(state, layer);
    this.origin = origin;
    this.usage = usage;
    this.changes = layer.changes;
    this.#layer = layer;
    this.#schema = schema;
  }

  get schema(): Schema {
    return this.#schema;
  }

  /** Null deletes. */
  set(key: StateKey, value: Uint8Array | null): void {
    this.#layer.set(key, value);
  }

  setSchema(schema: Schema): void {
    if (schema === this.#schema) return;
    this.#schema = schema;
    this.set(schemaKey, schema.encode());
  }
}
