import type { Protocol } from '../model.ts';
import { baseline } from './baseline.ts';
import { Gossip } from './gossip.ts';
import { Voters } from './voters.ts';

/** Not a protocol: the first moment that a device could know that a majority holds a write. */
export const limit: Protocol = baseline((weights, report) => {
  const voters = new Voters(weights);
  const gossip: Gossip = new Gossip(weights, report, {
    decide: (device, write) =>
      voters.isMajority(gossip.timetable.knownHolders(device, write)) || undefined,
  });
  return gossip;
});
