import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir, totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { cgroupLimits, measureMachine } from './machine.ts';

function mountOf(files) {
  const mount = mkdtempSync(join(tmpdir(), 'quorate-cgroup-'));
  onTestFinished(() => rmSync(mount, { recursive: true }));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(mount, path)), { recursive: true });
    writeFileSync(join(mount, path), `${text}\n`);
  }
  return mount;
}

test('measures this machine', async () => {
  const { platform, ...amounts } = await measureMachine(tmpdir());
  expect(platform).toBe(`${process.platform}-${process.arch}`);
  for (const amount of Object.values(amounts)) expect(amount).toBeGreaterThan(0);
  expect(amounts.cpus).toBeLessThanOrEqual(availableParallelism());
  expect(amounts.memoryMb).toBeLessThanOrEqual(totalmem() / 2 ** 20);
  await expect(measureMachine(join(mountOf({}), 'no'))).rejects.toMatchObject({ code: 'STORAGE' });
});

test('takes the tightest limits of cgroups v2, from ancestors too', async () => {
  const mount = mountOf({
    'a/cpu.max': '250000 100000',
    'a/memory.max': 'max',
    'a/b/cpu.max': 'max 100000',
    'a/b/memory.max': 4096,
  });
  expect(await cgroupLimits('0::/a/b\n', mount)).toEqual({ cpus: 2.5, memoryBytes: 4096 });
});

test('reads cgroups v1, where a container sees its own group as the root', async () => {
  const mount = mountOf({
    'cpu,cpuacct/cpu.cfs_quota_us': 50000,
    'cpu,cpuacct/cpu.cfs_period_us': 100000,
    'memory/memory.limit_in_bytes': 8192,
  });
  const membership = '4:memory:/docker/x\n2:cpu,cpuacct:/docker/x\n';
  expect(await cgroupLimits(membership, mount)).toEqual({ cpus: 0.5, memoryBytes: 8192 });
});
