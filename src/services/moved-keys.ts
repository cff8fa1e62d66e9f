import { closedRangesIn } from '../machine/features/range-locks/rows.ts';
import type { Replica } from '../replica/replica.ts';
import { type Calls, laterMoment, type Moment } from './calls.ts';

/**
 * Reads from `elsewhere` if that gives a moment, and otherwise from `next`. Keys may move to a shard
 * while a read waits for a quorum or a bound, and would then look deleted, so such a read starts again.
 */
export function readWhereverKeysAre(
  replica: Replica,
  next: Calls,
  elsewhere: (...read: Parameters<Calls['moment']>) => Moment | undefined,
): Calls['moment'] {
  return function read(view, signal, scope) {
    const routed = elsewhere(view, signal, scope);
    if (routed) return routed;
    const ranges = closedRangesIn(replica.catalog);
    const moment = next.moment(view, signal, scope);
    if (moment.ready === undefined) return moment;
    const again = (): Moment => {
      if (closedRangesIn(replica.catalog) === ranges) return moment;
      moment.release();
      return read(view, signal, scope);
    };
    return laterMoment(moment.ready.then(again, () => moment));
  };
}
