// What the voters said before they were killed, held against what they say afterwards.
import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { expect } from 'vitest';
import type { Database, Receipt } from '../../../src/index.ts';
import { collect } from '../spaces.ts';

export type Said = ReturnType<Receipt['toJSON']>;

export class Promises {
  /** The token of each acknowledged write, by its id. */
  readonly acknowledged = new Map<string, string>();
  readonly outcomes = new Map<string, Said>();
  /** By voter: the writes that it must still know when it next opens, and whether as final. */
  readonly #owed = new Map<string, Map<string, boolean>>();

  acknowledge(voter: string, id: string, token: string) {
    strictEqual(this.acknowledged.get(id) ?? token, token, `The id ${id} was given out twice.`);
    this.acknowledged.set(id, token);
    this.owedBy(voter).set(id, this.owedBy(voter).get(id) ?? false);
  }

  decide(voter: string, said: Said) {
    deepStrictEqual(said, this.outcomes.get(said.id) ?? said);
    this.outcomes.set(said.id, said);
    this.owedBy(voter).set(said.id, true);
  }

  /** Checks what a voter finds on its own disk. */
  recall(voter: string, ids: string[], recalled: (Said | null)[]) {
    const owed = this.owedBy(voter);
    for (const [index, id] of ids.entries()) {
      const said = recalled[index];
      ok(said, `${voter} lost the write ${id}, which it had acknowledged.`);
      if (!owed.get(id)) continue;
      deepStrictEqual(said, this.outcomes.get(id));
      owed.delete(id);
    }
  }

  owedBy(voter: string) {
    const owed = this.#owed.get(voter) ?? new Map<string, boolean>();
    this.#owed.set(voter, owed);
    return owed;
  }

  /** `db` has nothing pending. */
  async expectKeptBy(db: Database) {
    const counts = await collect(db.committed.list({ prefix: 'count/' }));
    expect(counts.filter(({ value }) => value !== 1)).toEqual([]);
    const applied = new Set(counts.map(({ key }) => key));
    await Promise.all(
      [...this.acknowledged].map(async ([id, token]) => {
        const said = (await db.receipt(id))?.toJSON();
        ok(said && said.status !== 'tentative', `${db.name} has no outcome for ${id}.`);
        deepStrictEqual(said, this.outcomes.get(id) ?? said);
        const isApplied = applied.has(`count/${token}`);
        strictEqual(isApplied, said.status === 'committed', `${token} is ${said.status}.`);
      }),
    );
  }
}
