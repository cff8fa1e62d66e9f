import { useState } from 'preact/hooks';
import { counted, grouped } from '../../../base/words.ts';
import type { Activity } from '../api.ts';
import { Choice } from '../parts/choice.tsx';
import { Panel } from '../parts/panel.tsx';
import { clockTime, duration } from '../time.ts';
import { DelayChart } from './delay-chart.tsx';

const hourMs = 3_600_000;
const spans = [
  [300_000, '5 min'],
  [900_000, '15 min'],
  [hourMs, '1 hour'],
] as const;
const rowsShown = 20;

export function Delays({ activity: { delays, nowMs } }: { activity: Activity }) {
  const [chosen, choose] = useState<number>();
  // Until one is chosen, the shortest span that shows everything.
  const oldestMs = delays[0]?.atMs ?? nowMs;
  const spanMs = chosen ?? spans.find(([ms]) => nowMs - oldestMs <= ms)?.[0] ?? hourMs;
  const points = delays.filter(({ atMs }) => nowMs - atMs <= spanMs);
  const latest = points.at(-1);
  const count = points.reduce((sum, point) => sum + point.count, 0);
  const slowestMs = Math.max(0, ...points.map(({ maxMs }) => maxMs));
  const words = latest
    ? `${counted(count, 'write')} became final. The latest median is ${duration(latest.medianMs)}, and the slowest write took ${duration(slowestMs)}.`
    : 'No write became final in this time.';

  return (
    <Panel
      id="delay"
      title="Commit delay"
      aside={<Choice<number> label="Time span" options={spans} value={spanMs} onChange={choose} />}
    >
      <p>
        {words} <span class="quiet">Delays count from when this replica first held a write.</span>
      </p>
      <DelayChart points={points} nowMs={nowMs} spanMs={spanMs} label={words} />
      {latest && (
        <details>
          <summary>The latest points as a table</summary>
          <table>
            <thead>
              <tr>
                <th scope="col">Time</th>
                {['Writes', 'Median', 'Slowest'].map((name) => (
                  <th key={name} scope="col" class="number">
                    {name}
                  </th>
                ))}
              </tr>
            </thead>
            <tbody>
              {points
                .slice(-rowsShown)
                .reverse()
                .map((point) => (
                  <tr key={point.atMs}>
                    <td>{clockTime(point.atMs)}</td>
                    <td class="number">{grouped(point.count)}</td>
                    <td class="number">{duration(point.medianMs)}</td>
                    <td class="number">{duration(point.maxMs)}</td>
                  </tr>
                ))}
            </tbody>
          </table>
        </details>
      )}
    </Panel>
  );
}
