import type { Protocol } from '../model.ts';
import { baseline } from './baseline.ts';
import { Gossip } from './gossip.ts';

/**
 * A write is final once every device, voter or not, is known to hold it. All that was concurrent
 * with it has arrived by then, so timestamps fix its place. Nothing is ever rejected.
 */
export const golding: Protocol = baseline((weights, report) => {
  const gossip: Gossip = new Gossip(weights, report, {
    decide(device, write) {
      const holds = gossip.timetable.knownHolders(device, write);
      return weights.every((_, holder) => holds(holder)) || undefined;
    },
  });
  return gossip;
});
