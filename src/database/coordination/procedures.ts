import { decodeUtf8, fromByteString } from '../../base/bytes.ts';
import { pagesOf } from '../../base/range.ts';
import { allProcedures } from '../../machine/features/procedures/procedures.ts';
import { type Backend, during } from '../backend.ts';
import type { KeyCalls } from '../key-calls.ts';
import { parseOptions } from '../options.ts';
import type { Receipt, WriteOptions } from '../types.ts';
import { submitOne } from './escrow.ts';
import type { CallOptions, ProcedureInfo, ProcedureTx } from './types.ts';

/** What a module has around the function, so that a procedure can be kept in a file that a linter accepts. */
const modulePattern = /^((?:\s|\/\/.*\n|\/\*[\s\S]*?\*\/)*)export\s+default\b/;

/** @internal */
export function definitionOf(name: string, source: unknown): { define: string; source: string } {
  const text = typeof source === 'function' ? String(source) : source;
  const bare =
    typeof text === 'string' ? text.replace(modulePattern, '$1').trim().replace(/;$/, '') : text;
  return { define: name, source: bare as string };
}

/** JavaScript that is kept in the space, and that every replica runs at a call's place in the history. */
export class Procedures {
  readonly #client: KeyCalls;
  readonly #backend: Backend;

  /** @internal */
  constructor(client: KeyCalls, backend: Backend) {
    this.#client = client;
    this.#backend = backend;
  }

  /**
   * Only the function's text is stored, so it can use nothing from around it.
   *
   * @example
   * await db.procedures.define('seat', async (tx, { guest, choices }) => {
   *   for (const seat of choices) if (!(await tx.get(seat))) return tx.put(seat, guest), seat;
   *   throw new Error('all of them are taken');
   * });
   */
  async define<Args>(
    name: string,
    source: string | ((tx: ProcedureTx, args: Args) => unknown),
    options?: WriteOptions,
  ): Promise<Receipt> {
    return submitOne(
      this.#client,
      definitionOf(name, source),
      parseOptions(options, 'define', ['id', 'signal']),
    );
  }

  /** What it returns is the `result` of the receipt's outcome. If it throws, the write is rejected. */
  async call(name: string, args?: unknown, options?: CallOptions): Promise<Receipt> {
    const given = parseOptions(options, 'call', ['writes', 'id', 'fence', 'signal']);
    return submitOne(this.#client, { call: name, args, writes: given.writes }, given);
  }

  async drop(name: string, options?: WriteOptions): Promise<Receipt> {
    return submitOne(
      this.#client,
      { undefine: name },
      parseOptions(options, 'drop', ['id', 'signal']),
    );
  }

  /** As the tentative view has them. */
  async list(): Promise<ProcedureInfo[]> {
    return during(this.#backend, this.#backend.moment('local'), async (rows) => {
      const procedures: ProcedureInfo[] = [];
      for await (const page of pagesOf(rows, { ...allProcedures, reverse: false }))
        for (const [key, source] of page)
          procedures.push({ name: decodeUtf8(fromByteString(key), 1), source: decodeUtf8(source) });
      return procedures;
    });
  }
}
