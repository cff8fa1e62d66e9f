import { counted, grouped } from '../../../base/words.ts';
import type { Activity, Status } from '../api.ts';
import { Notice } from '../parts/notice.tsx';
import { Panel } from '../parts/panel.tsx';
import { Text } from '../parts/text.tsx';
import { someOf } from '../tally.ts';
import { Ballots } from './ballots.tsx';

const nameOf = ({ slot, round }: Activity['elections'][number]): string =>
  `Slot ${grouped(slot)}, round ${round}`;

/** The summary's advice alone: its other sentences have panels of their own. */
const adviceIn = (summary: string): string | undefined =>
  /To make (?:it|them) final.*?\.(?= [\d,]+ writes? made here|$)/s.exec(summary)?.[0];

export function Election({ status, activity }: { status: Status; activity: Activity }) {
  const [open, ...ahead] = activity.elections;
  const { waitingFor, rule } = status;
  const quorum = activity.quorumWeight;
  if (open === undefined) {
    return (
      <Panel id="election" title="Election">
        <p class="empty">
          <b>No election is in progress</b>
          {status.stopped
            ? 'This replica has stopped.'
            : `Every write held here is final, up to slot ${grouped(status.slot)}.`}
        </p>
      </Panel>
    );
  }
  const advice = adviceIn(status.summary);
  const awaited = waitingFor.length > 0 ? someOf(waitingFor) : 'a sync with another member';
  return (
    <Panel id="election" title="Election" aside={nameOf(open)}>
      {!status.stopped && (
        <Notice tone="waiting" title={`Waiting for ${awaited}`}>
          {advice && <Text>{advice}</Text>}
        </Notice>
      )}
      <Ballots election={open} quorum={quorum} rule={rule} />
      {ahead.length > 0 && (
        <details>
          <summary>Voting ahead in {counted(ahead.length, 'later slot')}</summary>
          {ahead.map((election) => (
            <div key={election.slot} class="ahead">
              <h3>{nameOf(election)}</h3>
              <Ballots election={election} quorum={quorum} rule={rule} />
            </div>
          ))}
        </details>
      )}
    </Panel>
  );
}
