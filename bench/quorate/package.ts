// The built package, reached through its own `exports` and `bin`.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inRepository } from '../harness/paths.ts';

// In the environment, so that the processes that a workload starts use the same build.
const variable = 'QUORATE_BENCH_BUILD';

function packageRequire(): NodeJS.Require {
  const other = process.env[variable];
  return createRequire(other ? join(other, 'package.json') : inRepository('package.json'));
}

/** Does `work` with the build in another checkout. */
export async function withBuild<T>(checkout: string, work: () => Promise<T>): Promise<T> {
  process.env[variable] = checkout;
  try {
    return await work();
  } finally {
    delete process.env[variable];
  }
}

export function commandPath(): string {
  const require = packageRequire();
  const manifest = require.resolve('quorate/package.json');
  return join(dirname(manifest), require(manifest).bin.quorate);
}

export function importQuorate(): Promise<typeof import('quorate')> {
  return import(pathToFileURL(packageRequire().resolve('quorate')).href);
}

export function importJobs(): Promise<typeof import('quorate/jobs')> {
  return import(pathToFileURL(packageRequire().resolve('quorate/jobs')).href);
}
