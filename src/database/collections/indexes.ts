import { throwIfAborted } from '../../base/waiting.ts';
import type { Fate } from '../../replica/receipts.ts';
import { isBuilt } from '../../state/indexing.ts';
import { schemaKey } from '../../state/keys.ts';
import { type IndexSpec, indexOf, Schema } from '../../state/schema.ts';
import type { IndexStep } from '../../state/transaction.ts';
import { formatIndex, type IndexJson, parseIndex } from '../../state/transaction-json.ts';
import { type Backend, during, type Moment } from '../backend.ts';
import { parseOptions } from '../options.ts';
import type { Abortable } from '../types.ts';
import type { IndexInfo } from './types.ts';

/** Takes steps until the tentative view shows the work done. Any member may carry on where another stopped. */
async function repeat(
  backend: Backend,
  step: IndexStep,
  isDone: (rows: Moment, schema: Schema) => boolean | Promise<boolean>,
  signal: AbortSignal | undefined,
): Promise<void> {
  const submit = (): Promise<Fate> =>
    backend.submit({ id: undefined, branches: [{ conditions: [], mutations: [step] }] }, signal);
  const check = async (rows: Moment): Promise<boolean> => isDone(rows, await Schema.read(rows));
  while (!(await during(backend, backend.moment('tentative'), check))) {
    throwIfAborted(signal, 'changing an index');
    await submit();
  }
}

/** @internal */
export function declareIndex(
  backend: Backend,
  spec: IndexSpec,
  signal?: AbortSignal,
): Promise<void> {
  const step = { kind: 'index', key: schemaKey, spec } as const;
  return repeat(backend, step, (rows, schema) => isBuilt(indexOf(spec), rows, schema), signal);
}

/** The indexes of a space, as the tentative view has them. */
export class Indexes {
  readonly #backend: Backend;

  /** @internal */
  constructor(backend: Backend) {
    this.#backend = backend;
  }

  async list(): Promise<IndexInfo[]> {
    return during(this.#backend, this.#backend.moment('tentative'), async (rows) => {
      const schema = await Schema.read(rows);
      const infos: IndexInfo[] = [];
      for (const index of schema.indexes) {
        const state = (await isBuilt(index, rows, schema)) ? 'built' : 'building';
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
    const step = { kind: 'dropIndex', key: schemaKey, spec } as const;
    return repeat(this.#backend, step, (_, schema) => !schema.find(indexOf(spec).id), signal);
  }
}
