// The quorum rule that a space has committed to.
import type { Reader, Writer } from '../base/codec.ts';
import { limits } from '../base/limits.ts';
import { type FeedId, feedIdBytes } from './ids.ts';
import { readGates, writeGates } from './quorum/gate-codec.ts';
import type { Gates } from './quorum/structures.ts';
import { maxRatioBits } from './quorum/zones.ts';

export interface Seat {
  readonly feed: FeedId;
  readonly weight: number;
}

/**
 * `majority` and `zones` are over whoever has weight, as members come and go; a change to one of them
 * that has seats sets every weight. `gates` are over their seats alone.
 */
export type QuorumChoice = {
  /** As it was asked for, with its members named. Only people read it. */
  readonly spec: string;
  readonly seats: readonly Seat[];
} & (
  | { readonly shape: 'majority' }
  | { readonly shape: 'zones'; readonly ratioBits: number }
  | ({ readonly shape: 'gates' } & Gates)
);

export const byMajority: QuorumChoice = { shape: 'majority', spec: 'majority', seats: [] };

const shapes: readonly QuorumChoice['shape'][] = ['majority', 'zones', 'gates'];

export function writeQuorumChoice(writer: Writer, choice: QuorumChoice): Writer {
  writer.uint(shapes.indexOf(choice.shape)).text(choice.spec);
  writer.list(choice.seats, ({ feed, weight }) => writer.hex(feed).uint(weight));
  if (choice.shape === 'zones') return writer.uint(choice.ratioBits);
  return choice.shape === 'gates' ? writeGates(writer, choice, choice.seats.length) : writer;
}

export function readQuorumChoice(reader: Reader): QuorumChoice {
  const shape = shapes[reader.uint(shapes.length - 1)] as QuorumChoice['shape'];
  const spec = reader.text(limits.maxQuorumSpecBytes);
  if (/\p{Cc}/u.test(spec)) reader.fail('a rule has control characters');
  const seats = reader.list(limits.maxMembers, () => ({
    feed: reader.hex(feedIdBytes) as FeedId,
    weight: reader.uint(limits.maxWeight),
  }));
  if (new Set(seats.map(({ feed }) => feed)).size < seats.length)
    reader.fail('a rule names a member twice');
  if (shape === 'zones') return { shape, spec, seats, ratioBits: reader.uint(maxRatioBits) };
  return shape === 'gates'
    ? { shape, spec, seats, ...readGates(reader, seats.length) }
    : { shape, spec, seats };
}
