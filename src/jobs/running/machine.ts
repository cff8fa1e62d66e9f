import { readFile, statfs } from 'node:fs/promises';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { messageOf, StorageError } from '../../base/errors.ts';
import { bytesPerMb } from './launch.ts';

export interface Machine {
  cpus: number;
  memoryMb: number;
  diskMb: number;
  platform: string;
  /** The clock, where 3 GHz is 1. */
  speed: number;
}

const referenceClockMhz = 3_000;

/** What this process may use, which in a container is less than the machine has. */
export async function measureMachine(directory: string): Promise<Machine> {
  const space = await statfs(directory).catch((error: unknown) => {
    throw new StorageError(`Cannot measure the free space in ${directory}: ${messageOf(error)}`);
  });
  const allowed = await cgroupLimits(await textOf('/proc/self/cgroup'), '/sys/fs/cgroup');
  const memoryBytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const clockMhz = await fastestClockMhz();
  return {
    cpus: Math.max(1, Math.floor(Math.min(availableParallelism(), allowed.cpus))),
    memoryMb: Math.floor(Math.min(memoryBytes, allowed.memoryBytes) / bytesPerMb),
    diskMb: Math.floor((space.bavail * space.bsize) / bytesPerMb),
    platform: `${process.platform}-${process.arch}`,
    speed: Math.round((100 * clockMhz) / referenceClockMhz) / 100 || 1,
  };
}

/** The tightest limits, in cgroups v1 or v2, on the groups in `membership` and on their ancestors. */
export async function cgroupLimits(
  membership: string,
  mount: string,
): Promise<{ cpus: number; memoryBytes: number }> {
  const tightest = { cpus: Infinity, memoryBytes: Infinity };
  for (const [, controllers = '', path = ''] of membership.matchAll(/^\d+:([^:]*):(.*)$/gm)) {
    if (!/^$|\b(cpu|memory)\b/.test(controllers)) continue;
    const names = path.split('/').filter(Boolean);
    for (let depth = 0; depth <= names.length; depth++) {
      const group = [mount, controllers, ...names.slice(0, depth)].join('/');
      const read = (file: string): Promise<string> => textOf(`${group}/${file}`);
      const [quota, period] = controllers
        ? [await read('cpu.cfs_quota_us'), await read('cpu.cfs_period_us')]
        : (await read('cpu.max')).split(' ');
      const memoryBytes = Number(await read(controllers ? 'memory.limit_in_bytes' : 'memory.max'));
      // No limit is spelled "max" or -1, and neither passes these tests.
      const share = Number(quota) / Number(period);
      if (share > 0) tightest.cpus = Math.min(tightest.cpus, share);
      if (memoryBytes > 0) tightest.memoryBytes = Math.min(tightest.memoryBytes, memoryBytes);
    }
  }
  return tightest;
}

/** The rated clock if there is one, as an idle core slows down. In a VM, Node may report 0. */
async function fastestClockMhz(): Promise<number> {
  const ratedKhz = Number(await textOf('/sys/devices/system/cpu/cpu0/cpufreq/cpuinfo_max_freq'));
  if (ratedKhz > 0) return ratedKhz / 1_000;
  const reportedMhz = Math.max(0, ...cpus().map(({ speed }) => speed));
  return reportedMhz || Number(/^cpu MHz\s*: (.+)/m.exec(await textOf('/proc/cpuinfo'))?.[1] ?? 0);
}

function textOf(path: string): Promise<string> {
  return readFile(path, 'utf8').catch(() => '');
}
