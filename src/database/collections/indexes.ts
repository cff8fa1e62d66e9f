import { RejectedError } from '../../base/errors.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import type { Catalog } from '../../machine/catalog.ts';
import { readCatalog } from '../../machine/feature-tables.ts';
import type { IndexStep } from '../../machine/features/indexes/indexes.ts';
import { findIndex, indexesIn, indexOf, isBuilt } from '../../machine/features/indexes/spec.ts';
import { catalogKey } from '../../machine/keys.ts';
import { hasCode, reasonOf } from '../../machine/reasons.ts';
import { formatIndex, type IndexJson, parseIndex } from '../../machine/transaction-json.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import type { Moment } from '../../services/calls.ts';
import { type Backend, during } from '../backend.ts';
import { parseOptions } from '../options.ts';
import type { Abortable } from '../types.ts';
import type { IndexInfo } from './types.ts';

/** Takes steps until the tentative view shows the work done. Any member may carry on where another stopped. */
async function repeat(
  backend: Backend,
  step: IndexStep,
  isDone: (rows: Moment, catalog: Catalog) => boolean | Promise<boolean>,
  signal: AbortSignal | undefined,
): Promise<void> {
  const submit = (): Promise<TrackedWrite> =>
    backend.submit({ id: undefined, branches: [{ conditions: [], mutations: [step] }] }, signal);
  const check = async (rows: Moment): Promise<boolean> => isDone(rows, await readCatalog(rows));
  while (!(await during(backend, backend.moment('local'), check))) {
    throwIfAborted(signal, 'changing an index');
    await submit();
  }
}

/** @internal */
export async function changeIndex(
  backend: Backend,
  { kind, spec }: Pick<IndexStep, 'kind' | 'spec'>,
  signal?: AbortSignal,
): Promise<void> {
  const step = { kind, key: catalogKey, spec };
  const index = indexOf(spec);
  if (kind === 'dropIndex')
    return repeat(backend, step, (_, catalog) => !findIndex(catalog, index), signal);
  try {
    await repeat(backend, step, (rows, catalog) => isBuilt(index, rows, catalog), signal);
  } catch (error) {
    // Half an index would refuse some duplicates and let others in.
    if (error instanceof RejectedError && hasCode(reasonOf(error), 'cannot-build-index'))
      await changeIndex(backend, { kind: 'dropIndex', spec }, signal);
    throw error;
  }
}

/** The indexes of a space, as the tentative view has them. */
export class Indexes {
  readonly #backend: Backend;

  /** @internal */
  constructor(backend: Backend) {
    this.#backend = backend;
  }

  async list(): Promise<IndexInfo[]> {
    return during(this.#backend, this.#backend.moment('local'), async (rows) => {
      const catalog = await readCatalog(rows);
      const infos: IndexInfo[] = [];
      for (const index of indexesIn(catalog)) {
        const state = (await isBuilt(index, rows, catalog)) ? 'built' : 'building';
        infos.push({ ...formatIndex(index), state: index.isDropping ? 'dropping' : state });
      }
      return infos;
    });
  }

  /** Takes what `list` gave. An application that still declares the index will build it again. */
  async drop(
    index: IndexJson & { state?: IndexInfo['state'] },
    options?: Abortable,
  ): Promise<void> {
    const { signal } = parseOptions(options, 'drop', ['signal']);
    const spec = parseIndex(index && { ...index, state: undefined }, 'The index');
    return changeIndex(this.#backend, { kind: 'dropIndex', spec }, signal);
  }
}
