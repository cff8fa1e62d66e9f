// Range locks let several spaces share one set of keys. Shards are built on them; see docs/shards.md.

import { inRange, mayHave } from '../../../base/range.ts';
import type { Reason } from '../../../base/reason.ts';
import { decodeReason } from '../../../base/reason.ts';
import type { Feature } from '../../feature.ts';
import { trait } from '../../feature.ts';
import type { Outcome } from '../../outcome.ts';
import { BufferedWork } from '../../work.ts';
import { LockTable } from './lock-table.ts';
import { lockWording } from './reasons.ts';
import { closedRangesIn, closedSection, holdsKey, parkedIn } from './rows.ts';
import { lockStepFields, lockStepsOf, parseLockStep } from './steps.ts';

export const rangeLocks: Feature = {
  name: 'range locks',
  edition: 1,
  rows: 'hoq',
  sections: [closedSection],
  wording: lockWording,
  mutations: {
    gate: {
      control: { fields: lockStepFields, parse: (given) => ({ step: parseLockStep(given) }) },
      // A space's first step is one of these, and gives the catalog its section.
      traits: ({ step }) => (['pass', 'set'].includes(step.gate) ? trait.changesCatalog : 0),
      isInternal: true,
      // Steps take effect in `run`.
      apply: () => undefined,
      describe: ({ step }) => `${step.gate} for the shards`,
    },
  },
  // Without a turn the question is whether a write can fail, and a lock only makes it wait.
  covers(key, rows, { catalog, turn }) {
    const closed = turn && closedRangesIn(catalog)?.closed;
    if (closed === undefined) return false;
    return (
      closed.some((range) => inRange(key, range)) ||
      (turn?.isFinal === true && mayHave(rows, holdsKey))
    );
  },
  owns: (transaction) => lockStepsOf(transaction).length > 0,
  run(transaction, rows, context, executor) {
    const { turn, catalog } = context;
    if (!turn || !(closedRangesIn(catalog) || lockStepsOf(transaction).length > 0))
      return undefined;
    return new LockTable(new BufferedWork(rows, context, executor)).run(transaction, turn);
  },
  deferred: parkedIn,
};

/** Why a transaction of lock steps had no effect, if it had none. */
export function refusalIn(outcome: Outcome): Reason | undefined {
  if (outcome.status === 'rejected') return outcome.reason;
  return outcome.result === undefined ? undefined : decodeReason(outcome.result as string);
}
