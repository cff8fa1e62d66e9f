// etcd's own programs.
import { spawnSync } from 'node:child_process';
import { startChild } from '../../harness/children.ts';
import { UsageError } from '../../harness/failure.ts';

/** Without the user's ETCD_ and proxy variables, which could point it at other machines. */
export const etcdEnvironment: NodeJS.ProcessEnv = {
  PATH: process.env.PATH,
  ETCDCTL_API: '3',
  // Go collects garbage a quarter as often, which trades memory for speed.
  GOGC: '400',
};

export const nativeLoad = 'xl';

function versionOf(program: string, flag: string): string {
  const { stdout } = spawnSync(program, [flag], { env: etcdEnvironment, encoding: 'utf8' });
  const version = /\d+\.\d+\.\d+/.exec(stdout ?? '')?.[0];
  if (version !== undefined) return version;
  throw new UsageError(
    `${program} is not on the PATH. On Debian or Ubuntu:\n\n` +
      '  sudo apt-get install etcd-server etcd-client\n\n' +
      "Or measure Quorate's side alone, with --without-peers.",
  );
}

/** Fails, saying how to install it, if etcd is missing. */
export function etcdVersion(): string {
  const version = versionOf('etcd', '--version');
  versionOf('etcdctl', 'version');
  return version;
}

/** Writes a second, as `etcdctl check perf` reports them after its 60 seconds. */
export async function checkPerf(url: string): Promise<number> {
  const tool = startChild('etcdctl', ['--endpoints', url, 'check', 'perf', '--load', nativeLoad], {
    env: etcdEnvironment,
    timeout: 180_000,
  });
  // It exits with 1 whenever the rate is short of its own goal, so only its output tells.
  await tool.ended;
  const rate = /Throughput (?:is|too low:) (\d+) writes\/s/.exec(tool.output())?.[1];
  if (rate === undefined || tool.output().includes('too many errors'))
    throw new Error(`etcdctl check perf failed:\n${tool.output().slice(-1_000)}`);
  return Number(rate);
}
