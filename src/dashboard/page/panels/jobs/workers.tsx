import { counted, grouped } from '../../../../base/words.ts';
import type { WorkerInfo } from '../../../../jobs/types.ts';
import { LongText, Text } from '../../parts/text.tsx';

const rowsShown = 50;

export function Workers({ workers }: { workers: WorkerInfo[] }) {
  return (
    <>
      <table class="entries workers" aria-label="Workers">
        <thead>
          <tr>
            <th scope="col">Worker</th>
            <th scope="col">Offers</th>
            <th scope="col">Load</th>
          </tr>
        </thead>
        <tbody>
          {workers.slice(0, rowsShown).map((worker) => (
            <tr key={worker.name}>
              <th scope="row">
                <Text>{worker.name}</Text>
              </th>
              <td>
                <LongText text={offerOf(worker)} limit={160} />
                <small>
                  <LongText text={`Runs the jobs of ${worker.allows.join(', ')}`} />
                </small>
              </td>
              <td>
                {worker.reachable
                  ? `${grouped(worker.running)} running · ${grouped(worker.queued)} queued`
                  : 'Out of reach'}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {workers.length > rowsShown && (
        <p class="quiet">
          And {grouped(workers.length - rowsShown)} more, which the command line lists.
        </p>
      )}
    </>
  );
}

function offerOf({ cpus, memoryMb, diskMb, platform, labels }: WorkerInfo): string {
  return [
    counted(cpus, 'core'),
    `${grouped(memoryMb)} MB memory`,
    `${grouped(diskMb)} MB disk`,
    platform,
    ...labels,
  ].join(' · ');
}
