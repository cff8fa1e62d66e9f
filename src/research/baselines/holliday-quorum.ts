import { at } from '../lists.ts';
import type { Protocol, WriteEvent } from '../model.ts';
import { baseline } from './baseline.ts';
import { Conflicts, touchesWritesOf } from './conflicts.ts';
import { Gossip } from './gossip.ts';
import { Voters } from './voters.ts';

/**
 * Each voter approves a write on arrival, unless it has approved a rival. A majority commits it;
 * refusals by half the weight, or a rival's commit, reject it. Only rivals are put in an order.
 */
export const hollidayQuorum: Protocol = baseline((weights, report) => {
  const voters = new Voters(weights);
  const conflicts = new Conflicts();
  const approved = weights.map(() => new Set<WriteEvent>());

  /** A vote is cast on arrival, so whoever knows that a voter holds a write knows its vote. */
  const knownVotes = (device: number, write: WriteEvent, approves: boolean): number => {
    const holds = gossip.timetable.knownHolders(device, write);
    return voters.weigh((voter) => holds(voter) && at(approved, voter).has(write) === approves);
  };
  const hasMajority = (device: number, write: WriteEvent): boolean =>
    2 * knownVotes(device, write, true) > voters.total;

  const gossip: Gossip = new Gossip(weights, report, {
    waitsFor: touchesWritesOf,
    onReceive(device, write) {
      const own = at(approved, device);
      const rivals = conflicts.rivalsAt(device, write, gossip.timetable);
      if (!rivals.some((rival) => own.has(rival))) own.add(write);
    },
    decide(device, write) {
      if (hasMajority(device, write)) return true;
      const rivals = conflicts.rivalsAt(device, write, gossip.timetable);
      if (rivals.some((rival) => hasMajority(device, rival))) return false;
      return 2 * knownVotes(device, write, false) >= voters.total ? false : undefined;
    },
  });
  return gossip;
});
