// A fresh read's question, and its replies. Neither is ever stored.
import type { Reader, Writer } from '../base/codec.ts';
import { hashBytes } from '../base/crypto.ts';
import { limits } from '../base/limits.ts';
import type { BallotReport } from '../consensus/ballot-report.ts';
import { type CutId, type FeedId, readFeed } from '../consensus/ids.ts';
import { idBytes } from './reports.ts';

/** How long a poll that is for everyone is passed on to the members that turn up. */
export const maxPollLifeMs = 600_000;
const maxBackings = 100_000;

/** `run` is drawn anew whenever the asker opens, so no reply can be older than the read that it serves. */
export interface PollId {
  readonly run: string;
  readonly serial: number;
}

export interface Poll extends PollId {
  readonly asker: FeedId;
  /** What is left of it. With 0 it is for the peer alone. */
  readonly lifeMs: number;
}

export interface Reply extends PollId {
  readonly report: BallotReport;
}

export type PollMessage = ({ readonly kind: 'poll' } & Poll) | ({ readonly kind: 'reply' } & Reply);

export function writePollMessage(writer: Writer, message: PollMessage): Writer {
  writer.hex(message.run).uint(message.serial);
  if (message.kind === 'poll') return writer.hex(message.asker).uint(message.lifeMs);
  const { member, decidedSlot, seats, cast } = message.report;
  writer.hex(member).uint(decidedSlot);
  writer.list(seats, (seat) => writer.hex(seat));
  return writer.list(cast, ({ slot, parent, round, seat, kind, cutId }) => {
    writer.uint(slot).hex(parent).uint(round).hex(seat);
    writer.flag(kind === 'confirm').hex(cutId);
  });
}

export function readPollMessage(reader: Reader, kind: PollMessage['kind']): PollMessage {
  const id = { run: reader.hex(idBytes), serial: reader.uint() };
  if (kind === 'poll')
    return { kind, ...id, asker: readFeed(reader), lifeMs: reader.uint(maxPollLifeMs) };
  const report: BallotReport = {
    member: readFeed(reader),
    decidedSlot: reader.uint(),
    seats: reader.list(limits.maxMembers, readFeed),
    cast: reader.list(maxBackings, () => ({
      slot: reader.uint(),
      parent: reader.hex(hashBytes) as CutId,
      round: reader.uint(),
      seat: readFeed(reader),
      kind: reader.flag() ? 'confirm' : 'vote',
      cutId: reader.hex(hashBytes) as CutId,
    })),
  };
  return { kind, ...id, report };
}
