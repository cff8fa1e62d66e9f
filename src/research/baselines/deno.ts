import { at, upTo } from '../lists.ts';
import type { Protocol, WriteEvent } from '../model.ts';
import { baseline } from './baseline.ts';
import { pluralityWinner } from './plurality.ts';

interface Device {
  readonly id: number;
  readonly winners: WriteEvent[];
  /** What it backs in its current election, with every seat that it holds and that has not voted. */
  choice?: WriteEvent;
  /** In its current election, by seat. */
  readonly votes: (WriteEvent | undefined)[];
  readonly waiting: WriteEvent[];
}

/**
 * Deno's voting, which VVWV calls basic weighted voting: each election commits one write, and
 * discards the other candidates. A device that has voted cannot stand, so a write that it makes
 * then is late: it waits there for the next election, or is discarded with the losers of this one.
 */
export function deno(lateWrite: 'waits' | 'is discarded' = 'waits'): Protocol {
  return baseline((weights, report) => {
    const devices = weights.map(
      (_, id): Device => ({ id, winners: [], votes: weights.map(() => undefined), waiting: [] }),
    );
    const holders = upTo(weights.length);

    const closeElection = (device: Device, winner: WriteEvent): void => {
      device.winners.push(winner);
      report(winner.write, device.id, true);
      const late = lateWrite === 'waits' ? [] : device.waiting.splice(0);
      for (const loser of new Set([...device.votes, device.choice, ...late])) {
        if (loser !== undefined && loser !== winner) report(loser.write, device.id, false);
      }
      device.votes.fill(undefined);
      device.choice = undefined;
    };
    const voteAndCount = (device: Device, peersVote?: WriteEvent): void => {
      for (let offered = peersVote; ; offered = undefined) {
        device.choice ??= device.waiting.shift() ?? offered;
        for (const [seat, holder] of holders.entries()) {
          if (holder === device.id) device.votes[seat] ??= device.choice;
        }
        // The lower writer wins a tie, and an unseen rival may come from device 0.
        const winner = pluralityWinner(weights, device.votes, (candidate, rival) =>
          rival === undefined ? candidate.device === 0 : candidate.device < rival.device,
        );
        if (winner === undefined) return;
        closeElection(device, winner);
      }
    };
    const pull = (from: number, to: number): boolean => {
      const [peer, device] = [at(devices, from), at(devices, to)];
      if (peer.winners.length < device.winners.length) return false;
      const missed = peer.winners.slice(device.winners.length);
      for (const winner of missed) closeElection(device, winner);
      // A writer whose seat is lent has a candidate, but no vote to show for it.
      let learned = missed.length > 0 || (peer.choice !== undefined && device.choice === undefined);
      for (const [voter, vote] of peer.votes.entries()) {
        if (vote === undefined || device.votes[voter] !== undefined) continue;
        device.votes[voter] = vote;
        learned = true;
      }
      if (learned) voteAndCount(device, peer.choice);
      return learned;
    };

    return {
      write(event) {
        const device = at(devices, event.device);
        device.waiting.push(event);
        voteAndCount(device);
      },
      pull,
      handOver({ seat, from, to }) {
        // The new holder must know the seat's vote, or it would cast a second.
        pull(from, to);
        holders[seat] = to;
        voteAndCount(at(devices, to));
      },
    };
  });
}
