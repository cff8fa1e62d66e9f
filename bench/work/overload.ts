import { whole } from '../report/table.ts';
import type { Workload } from './workload.ts';

export const overload: Workload = {
  name: 'overload',
  rows: [
    { id: 'overload-backlog', work: 'Overload, peak backlog', unit: 'writes' },
    { id: 'overload-memory', work: 'Overload, peak memory of a replica', unit: 'MB' },
  ],
  measure: (run) =>
    run.onQuorate(async (space) => {
      const pace = { inFlight: 4_000, ms: run.sized(5_000) };
      const { written, refused, peakBacklog } = await space.client.flood(pace);
      await space.check(written);
      const peaks = await space.peakRss();
      return [
        { ours: peakBacklog, detail: `${whole(written)} written, ${whole(refused)} refused` },
        { ours: Math.max(...peaks), detail: `by replica: ${peaks.map(whole).join(', ')} MB` },
      ];
    }),
};
