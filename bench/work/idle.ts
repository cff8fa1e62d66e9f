import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { demand } from '../harness/failure.ts';
import { running } from '../harness/running.ts';
import { filesIn } from '../harness/scratch.ts';
import { sum } from '../harness/statistics.ts';
import type { Member } from '../quorate/member.ts';
import { proxyFor } from '../quorate/proxy.ts';
import { Space } from '../quorate/space.ts';
import type { Workload } from './workload.ts';

const idleMs = 12_000;
/**
 * A keep-alive is an empty frame: a 16-byte tag behind a WebSocket header of 2 bytes, or of 6 from
 * the end that dialled. Each end of the three connections sends at most one in 5 seconds.
 */
const keepAliveBytes = 3 * (18 + 22) * Math.ceil(idleMs / 5_000);

/** As Linux counts them for the process. Elsewhere 0. */
function bytesWrittenBy({ process: { pid } }: Member): number {
  const path = `/proc/${pid}/io`;
  if (!existsSync(path)) return 0;
  return Number(/^write_bytes: (\d+)$/m.exec(readFileSync(path, 'utf8'))?.[1]);
}

/** The kernel does not count a write to a page that is still dirty, so the files are looked at too. */
function meterDisk(member: Member): () => number {
  const [startMs, before] = [Date.now(), bytesWrittenBy(member)];
  return () =>
    bytesWrittenBy(member) - before ||
    sum(filesIn(member.directory).map(({ mtimeMs, size }) => (mtimeMs >= startMs ? size : 0)));
}

export const idle: Workload = {
  name: 'idle',
  rows: [
    {
      id: 'idle-disk',
      work: 'Idle for 12 s, written to disk',
      unit: 'bytes',
      target: { of: 'figure', is: '≤', bound: 0 },
    },
    {
      id: 'idle-wire',
      work: 'Idle for 12 s, on the wire',
      unit: 'bytes',
      target: { of: 'figure', is: '≤', bound: keepAliveBytes },
    },
  ],
  measure: (run) =>
    running(Space.apart(3, run.settings.profile), async (space) => {
      const proxies = await Promise.all(space.addresses.map(proxyFor));
      const onTheWire = (): number => sum(proxies.map((proxy) => proxy.bytes()));
      await space.connect(proxies.map(({ address }) => address));
      const { done } = await space.client.write({ inFlight: 100, count: 1_000 });
      await space.check(done);
      await sleep(1_000);

      const [wireBefore, meters] = [onTheWire(), space.members.map(meterDisk)];
      await sleep(run.sized(idleMs));
      const [wire, disk] = [onTheWire() - wireBefore, meters.map((meter) => meter())];

      for (const { name, connected } of await space.statuses())
        demand(connected.length === 2, `${name} lost a connection while idle.`);
      for (const proxy of proxies) proxy.close();
      return [{ ours: sum(disk), detail: `by replica: ${disk.join(', ')}` }, { ours: wire }];
    }),
};
