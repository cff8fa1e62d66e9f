import type { Protocol } from '../model.ts';
import { baseline } from './baseline.ts';
import { Conflicts, touchesWritesOf } from './conflicts.ts';
import { Gossip } from './gossip.ts';

/**
 * Holliday's pessimistic protocol. Rivals are both rejected; any other write commits once every
 * device is known to hold it. An undecided write locks the items that it sets.
 */
export const hollidayWriteAll: Protocol = baseline((weights, report) => {
  const conflicts = new Conflicts();
  const gossip: Gossip = new Gossip(weights, report, {
    waitsFor: touchesWritesOf,
    decide(device, write) {
      if (conflicts.rivalsAt(device, write, gossip.timetable).length > 0) return false;
      const holds = gossip.timetable.knownHolders(device, write);
      return weights.every((_, holder) => holds(holder)) || undefined;
    },
  });
  return gossip;
});
