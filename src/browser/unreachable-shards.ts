import { InvalidInputError } from '../base/errors.ts';
import { overlapOf } from '../base/range.ts';
import { movedAway } from '../machine/features/range-locks/reasons.ts';
import { closedRangesIn } from '../machine/features/range-locks/rows.ts';
import { describeKey } from '../machine/keys.ts';
import type { Replica } from '../replica/replica.ts';
import { rangeOfScope } from '../services/calls.ts';
import { readWhereverKeysAre } from '../services/moved-keys.ts';
import type { Service } from '../services/service.ts';

/** Takes the place of the shards in a browser: it refuses to read keys that have moved to one. */
export function unreachableShards(replica: Replica): Service {
  return {
    name: 'shards',
    backup: 'nothing to add',
    verify: 'nothing to add',
    status: 'nothing to add',
    bundle: 'nothing to add',
    checkRemoval: 'not covered',
    wrap: (next) => ({
      moment: readWhereverKeysAre(replica, next, (_view, _signal, scope) => {
        const ranges = closedRangesIn(replica.catalog);
        const away = ranges && scope && overlapOf([rangeOfScope(scope)], ranges.closed);
        if (!away) return undefined;
        throw new InvalidInputError(
          `${describeKey(away.gte)} ${movedAway}, which a browser cannot reach. Read it over HTTP.`,
        );
      }),
    }),
  };
}
