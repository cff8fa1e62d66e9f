import { useState } from 'preact/hooks';
import { grouped } from '../../../base/words.ts';
import type { Activity, Status } from '../api.ts';
import { Panel } from '../parts/panel.tsx';
import { LongText, Text } from '../parts/text.tsx';
import { age } from '../time.ts';

const few = 6;

export function Pending({ status, activity }: { status: Status; activity: Activity }) {
  const [isOpen, setOpen] = useState(false);
  const { pending, nowMs } = activity;
  const shown = isOpen ? pending : pending.slice(0, few);
  const aside =
    shown.length < status.pending && `The oldest ${shown.length} of ${grouped(status.pending)}`;
  return (
    <Panel id="pending" title="Pending writes" aside={aside}>
      {pending.length === 0 ? (
        <p class="empty">Nothing is pending.</p>
      ) : (
        <table>
          <thead>
            <tr>
              <th scope="col">Write</th>
              <th scope="col">From</th>
              <th scope="col" class="number">
                Waiting
              </th>
            </tr>
          </thead>
          <tbody>
            {shown.map(({ id, writer, summary, sinceMs }) => (
              // The same id may have been submitted on two replicas.
              <tr key={`${writer} ${id}`}>
                <td>
                  <code title={id}>
                    <LongText text={summary} />
                  </code>
                </td>
                <td class="writer">
                  <Text>{writer}</Text>
                </td>
                <td class="number">
                  {sinceMs === undefined ? 'since before start' : age(nowMs - sinceMs)}
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
      {pending.length > few && (
        <button type="button" class="link" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          {isOpen ? 'Show fewer' : `Show ${pending.length - few} more`}
        </button>
      )}
    </Panel>
  );
}
