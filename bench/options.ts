import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { UsageError } from './harness/failure.ts';
import { parseFlags, parseRuns, select } from './harness/flags.ts';
import { workloads } from './work/index.ts';
import type { Workload } from './work/workload.ts';

export interface Options {
  readonly runs: number;
  readonly chosen: readonly Workload[];
  readonly hasPeers: boolean;
  /** A built checkout that takes the place of the peers. */
  readonly otherBuild: string | undefined;
  readonly isQuick: boolean;
  readonly profileDirectory: string | undefined;
  readonly writesDocs: boolean;
}

const usage = `Usage: npm run bench -- [flags]

  --runs N         how often to run everything (default: 5)
  --only NAME,…    ${workloads.map(({ name }) => name).join(', ')}
  --without-peers  Quorate's side alone
  --against DIR    compare with the build in another checkout, and not with the peers
  --quick          a tenth of every size and time, and no etcdctl check perf
  --profile DIR    write a CPU profile of each replica's process there
  --write-docs     put the rows that were run into docs/benchmarks.md`;

export function readOptions(): Options {
  const flags = parseFlags(
    {
      runs: { type: 'string' },
      only: { type: 'string' },
      'without-peers': { type: 'boolean' },
      against: { type: 'string' },
      quick: { type: 'boolean' },
      profile: { type: 'string' },
      'write-docs': { type: 'boolean' },
    },
    usage,
  );
  const { runs = '5', profile, against } = flags;
  // npm runs a script in the package's root, and says in INIT_CWD where the user was.
  const fromUser = (path: string): string => resolve(process.env.INIT_CWD ?? '', path);
  if (against !== undefined && !existsSync(join(fromUser(against), 'dist/cli/launcher.cjs')))
    throw new UsageError(
      `--against takes a checkout of Quorate in which \`npm run build\` has run, which "${against}" is not.`,
    );
  if (profile === '') throw new UsageError('--profile takes a directory.');
  const unfit = (['quick', 'without-peers', 'against', 'profile'] as const).find(
    (flag) => flags[flag],
  );
  if (flags['write-docs'] && unfit)
    throw new UsageError(`--write-docs cannot go with --${unfit}, whose figures would mislead.`);
  return {
    runs: parseRuns(runs),
    chosen: select(workloads, flags.only),
    hasPeers: !flags['without-peers'] && against === undefined,
    otherBuild: against === undefined ? undefined : fromUser(against),
    isQuick: flags.quick === true,
    profileDirectory: profile && fromUser(profile),
    writesDocs: flags['write-docs'] === true,
  };
}
