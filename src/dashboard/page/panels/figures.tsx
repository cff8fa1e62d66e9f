import { counted, grouped } from '../../../base/words.ts';
import type { Activity, Status } from '../api.ts';
import { age } from '../time.ts';

export function Figures({ status, activity }: { status: Status; activity?: Activity }) {
  const sinceMs = activity?.pending[0]?.sinceMs;
  const oldest =
    activity && sinceMs !== undefined ? `oldest ${age(activity.nowMs - sinceMs)}` : 'not final yet';
  const others = Math.max(0, status.members.length - 1);
  const figures = [
    ['Tentative writes', status.pending, status.pending === 0 ? 'all are final' : oldest],
    ['Rejected writes', status.rejections, 'made here'],
    ['Committed keys', status.keys, `at slot ${grouped(status.slot)}`],
    ['Connected', status.connected.length, `of ${counted(others, 'other member')}`],
  ] as const;
  return (
    <dl class="figures">
      {figures.map(([name, count, note]) => (
        <div key={name} class="panel">
          <dt>{name}</dt>
          <dd>
            <b>{grouped(count)}</b> <span class="quiet">{note}</span>
          </dd>
        </div>
      ))}
    </dl>
  );
}
