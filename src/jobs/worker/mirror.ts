// The open jobs as they are committed, kept in memory and told as they change.
import { WatchOverflowError } from '../../base/errors.ts';
import type { Database } from '../../database/database.ts';
import { reservedText } from '../../machine/keys.ts';
import type { Value } from '../../machine/value.ts';
import { rowsOf } from '../pool/reading.ts';
import {
  asOpenState,
  asSpec,
  isJobOf,
  keyOf,
  prefixOf,
  type Spec,
  specIdOf,
} from '../pool/rows.ts';
import type { OpenJob } from '../pool/transitions.ts';

export class Mirror {
  readonly jobs: Map<string, OpenJob> = new Map();
  readonly #db: Database;
  readonly #onChange: (id: string, job: OpenJob | undefined) => void;
  /** The last spec that was parsed. The jobs of an array share one, and arrive together. */
  #lastSpec: { json: unknown; spec: Spec | undefined } | undefined;

  constructor(db: Database, onChange: (id: string, job: OpenJob | undefined) => void) {
    this.#db = db;
    this.#onChange = onChange;
  }

  /** Resolves when the signal fires, or the replica closes. */
  async follow(signal: AbortSignal): Promise<void> {
    for (;;) {
      // Mutant starts-on-tentative-claim: value this.#db.local
      const view = this.#db.committed;
      const changes = view.watch<Value, Uint8Array>({
        prefix: keyOf('open', ''),
        keyEncoding: 'bytes',
        signal,
      });
      try {
        const gone = new Set(this.jobs.keys());
        for await (const { key, value } of rowsOf(this.#db.committed, 'open')) {
          gone.delete(key);
          await this.#take(key, value);
        }
        for (const id of gone) await this.#take(id, undefined);
        for await (const { key, value } of changes)
          await this.#take(reservedText(key).slice(prefixOf('open').length), value);
        return;
      } catch (error) {
        if (!(error instanceof WatchOverflowError)) throw error;
      } finally {
        await changes.return?.();
      }
    }
  }

  /** The watch may repeat what the list has shown, and what came before that. */
  async #take(id: string, value: unknown): Promise<void> {
    const [known, state] = [this.jobs.get(id), asOpenState(value)];
    const isSame = known !== undefined && known.state.nonce === state?.nonce;
    if (isSame && state.version <= known.state.version) return;
    const spec = isSame ? known.spec : state && (await this.#specOf(id));
    // This state is of a job that has since been removed, and whose id now names another.
    if (state && spec && spec.nonce !== state.nonce) return;
    if (state && known && !isSame) await this.#take(id, undefined);
    const job = state && spec && { id, spec, state };
    if (job) this.jobs.set(id, job);
    else if (!this.jobs.delete(id)) return;
    this.#onChange(id, job);
  }

  async #specOf(id: string): Promise<Spec | undefined> {
    const value = await this.#db.committed.get<{ json?: unknown }>(keyOf('spec', specIdOf(id)));
    if (!this.#lastSpec || this.#lastSpec.json !== value?.json)
      this.#lastSpec = { json: value?.json, spec: asSpec(value) };
    const { spec } = this.#lastSpec;
    // The id names a directory, so it must be none but one that the spec gives.
    return spec && isJobOf(spec, id) ? spec : undefined;
  }
}
