import type { RowSource } from '../base/range.ts';
import type { Catalog, Section } from './catalog.ts';
import type { Changes, Context, Executor, Origin, Work } from './feature.ts';
import type { StateKey } from './keys.ts';
import { catalogKey } from './keys.ts';
import { ChangeSet, Overlay } from './overlay.ts';

export const noUsage = (): Work['usage'] => ({ steps: 0, operations: 0, bytes: 0 });

/** Work whose changes are held in memory, over the rows that it began with. */
export class BufferedWork extends Overlay implements Work {
  readonly before: RowSource;
  readonly changes: Changes;
  readonly executor: Executor;
  readonly usage: Work['usage'];
  result: string | undefined;
  readonly #layer: ChangeSet;
  #context: Context;

  constructor(
    before: RowSource,
    context: Context,
    executor: Executor,
    usage: Work['usage'] = noUsage(),
  ) {
    const layer = new ChangeSet();
    super(before, layer);
    this.before = before;
    this.changes = layer.changes;
    this.executor = executor;
    this.usage = usage;
    this.#layer = layer;
    this.#context = context;
  }

  get context(): Context {
    return this.#context;
  }

  get origin(): Origin {
    return this.#context.origin;
  }

  get catalog(): Catalog {
    return this.#context.catalog;
  }

  set(key: StateKey, value: Uint8Array | null): void {
    this.#layer.set(key, value);
  }

  declare<T>(section: Section<T>, value: T): void {
    const catalog = this.catalog.with(section, value);
    this.#context = { ...this.#context, catalog };
    this.set(catalogKey, catalog.encode());
  }
}
