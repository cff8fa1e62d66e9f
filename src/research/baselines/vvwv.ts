import { at } from '../lists.ts';
import type { Protocol, WriteEvent } from '../model.ts';
import { baseline } from './baseline.ts';
import { pluralityWinner } from './plurality.ts';

/** The writes that a version vector stands for, from the first one ever. */
type Path = readonly WriteEvent[];

interface Device {
  readonly id: number;
  stable: Path;
  /** By voter. Each goes beyond `stable`. */
  readonly votes: (Path | undefined)[];
  readonly discarded: Set<WriteEvent>;
}

/**
 * Version vector weighted voting. A candidate is a chain of writes, and a write extends its
 * writer's vote. A prefix that wins is committed, and whatever branched off it is discarded.
 * `onVector` hears the number of entries in each dynamic vector held at the end of each moment.
 */
export function vvwv(onVector?: (entries: number) => void): Protocol {
  return baseline((weights, report) => {
    const devices = weights.map(
      (_, id): Device => ({
        id,
        stable: [],
        votes: weights.map(() => undefined),
        discarded: new Set(),
      }),
    );

    const commit = (device: Device, stable: Path): void => {
      const from = device.stable.length;
      for (const { write } of stable.slice(from)) report(write, device.id, true);
      device.stable = stable;
      for (const [voter, vote] of device.votes.entries()) {
        if (vote === undefined || goesBeyond(vote, stable)) continue;
        device.votes[voter] = undefined;
        for (const [index, write] of vote.slice(from).entries()) {
          if (write === stable[from + index] || device.discarded.has(write)) continue;
          device.discarded.add(write);
          report(write.write, device.id, false);
        }
      }
    };

    // One write at a time, so that a voter for a shared prefix counts as free to back any rival
    // beyond it. The lexically lower vector, which is the higher writer's, wins a tie if it is seen.
    const count = (device: Device): void => {
      for (;;) {
        const winner = pluralityWinner(
          weights,
          device.votes.map((vote) => vote?.[device.stable.length]),
          (candidate, rival) => rival !== undefined && candidate.device > rival.device,
        );
        if (winner === undefined) return;
        commit(device, [...device.stable, winner]);
      }
    };

    return {
      write(event) {
        const device = at(devices, event.device);
        device.votes[device.id] = [...(device.votes[device.id] ?? device.stable), event];
        count(device);
      },
      pull(from, to) {
        const [peer, device] = [at(devices, from), at(devices, to)];
        let learned = peer.stable.length > device.stable.length;
        if (learned) commit(device, peer.stable);
        const take = (voter: number, vote: Path | undefined): void => {
          if (vote === undefined || !goesBeyond(vote, device.votes[voter] ?? device.stable)) return;
          device.votes[voter] = vote;
          learned = true;
        };
        take(to, peer.votes[from]);
        for (const [voter, vote] of peer.votes.entries()) take(voter, vote);
        if (learned) count(device);
        return learned;
      },
      endMoment() {
        if (onVector === undefined) return;
        for (const { votes, stable } of devices) {
          for (const vote of votes) {
            if (vote) onVector(new Set(vote.slice(stable.length).map(({ device }) => device)).size);
          }
        }
      },
    };
  });
}

/** A write has one predecessor, so paths that share a write share all before it. */
function goesBeyond(path: Path, prefix: Path): boolean {
  return path.length > prefix.length && path[prefix.length - 1] === prefix.at(-1);
}
