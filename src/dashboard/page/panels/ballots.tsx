// One election as a picture: every bar is on the scale of the total weight.
import { grouped } from '../../../base/words.ts';
import type { Status } from '../api.ts';
import { Text } from '../parts/text.tsx';
import { type Bar, type Election, seatName, tally, weightOf } from '../tally.ts';

interface Props {
  election: Election;
  /** Undefined if more than weight counts. */
  quorum: number | undefined;
  rule: Status['rule'];
}

export function Ballots({ election, quorum, rule }: Props) {
  const total = weightOf(election.seats);
  const { votes, verdicts } = tally(election);
  const bars = rule === 'plurality' ? votes : [...votes, ...verdicts];
  const share = (weight: number): string => `${(100 * weight) / total}%`;
  const needed =
    quorum === undefined
      ? "Who is a quorum is set by the space's rule, and not by weight alone."
      : `A quorum is ${grouped(quorum)} of the total weight of ${grouped(total)}.`;
  const words = [needed, ...bars.map(({ sentence }) => sentence)];

  const draw = ({ id, kind, title, note, seats, weight }: Bar) => (
    <div key={id} class={`tally ${kind}`}>
      <div class="caption">
        <b>{title}</b> <span class="quiet">{note && <Text>{note}</Text>}</span>
      </div>
      <div class="track">
        {seats.map((seat) => (
          <div key={seat.name} class="seat" style={{ width: share(seat.weight) }}>
            <span title={seatName(seat)}>
              <Text>{seatName(seat)}</Text>
            </span>
          </div>
        ))}
        {quorum !== undefined && <div class="quorum" style={{ left: share(quorum) }} />}
      </div>
      <div class="sum">
        <b>{grouped(weight)}</b>/{grouped(total)}
      </div>
    </div>
  );

  return (
    <>
      <div class="ballots" role="img" aria-label={words.join(' ')}>
        {quorum !== undefined && (
          <div class="scale">
            <span style={{ width: share(quorum) }}>quorum: {grouped(quorum)}</span>
          </div>
        )}
        {bars.map(draw)}
      </div>
      <details>
        <summary>The same in words</summary>
        <ul class="words">
          {words.map((sentence) => (
            <li key={sentence}>
              <Text>{sentence}</Text>
            </li>
          ))}
        </ul>
      </details>
    </>
  );
}
