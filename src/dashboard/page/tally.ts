// One election, sorted into the bars of its picture and the sentences that say the same.
import { grouped, listed } from '../../base/words.ts';
import type { Activity } from './api.ts';

export type Election = Activity['elections'][number];
export type Seat = Election['seats'][number];

export interface Bar {
  id: string;
  kind: 'vote' | 'silent' | 'confirm' | 'pass';
  title: string;
  note?: string;
  seats: Seat[];
  weight: number;
  sentence: string;
}

export const weightOf = (seats: readonly Seat[]): number =>
  seats.reduce((sum, { weight }) => sum + weight, 0);

export const seatName = ({ name, heldBy }: Seat): string =>
  heldBy === undefined ? name : `${name} (held by ${heldBy})`;

export function someOf(names: readonly string[]): string {
  return listed(names.length > 9 ? [...names.slice(0, 8), `${names.length - 8} more`] : names);
}

export function tally({ candidates, seats }: Election): { votes: Bar[]; verdicts: Bar[] } {
  const bar = (
    head: Pick<Bar, 'id' | 'kind' | 'title' | 'note'>,
    lead: string,
    isIn: (seat: Seat) => boolean,
  ): Bar => {
    const some = seats.filter(isIn);
    const weight = weightOf(some);
    const who = some.length === 0 ? 'nobody yet' : listed(some.map(seatName));
    return {
      ...head,
      seats: some,
      weight,
      sentence: `${lead} ${who} (weight ${grouped(weight)}).`,
    };
  };
  const cuts = candidates.map(({ id, writers }) => {
    // By its hash, which is the same on every replica and does not change as rivals appear.
    const title = `Cut ${id.slice(0, 6)}`;
    const note = writers.length === 0 ? undefined : `writes from ${someOf(writers)}`;
    const lead = `${title}${note ? `, with ${note},` : ''} has the vote of`;
    return bar({ id, kind: 'vote', title, note }, lead, ({ vote }) => vote === id);
  });
  const silent = bar(
    { id: 'silent', kind: 'silent', title: 'No vote known here' },
    'No vote is known from',
    ({ vote }) => vote === undefined,
  );
  const verdict = (kind: 'confirm' | 'pass', title: string, note: string): Bar =>
    bar({ id: kind, kind, title, note }, `${title} by`, (seat) => seat.verdict === kind);
  const passed = verdict('pass', 'Passed', 'a quorum opens the next round');
  return {
    votes: silent.weight > 0 ? [...cuts, silent] : cuts,
    verdicts: [
      verdict('confirm', 'Confirmed', 'a quorum makes it final'),
      ...(passed.weight > 0 ? [passed] : []),
    ],
  };
}
