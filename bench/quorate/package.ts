// The built package, reached through its own `exports` and `bin`.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { inRepository } from '../harness/paths.ts';

const require = createRequire(inRepository('package.json'));

export const commandPath: string = inRepository(require('quorate/package.json').bin.quorate);

export function importQuorate(): Promise<typeof import('quorate')> {
  return import(pathToFileURL(require.resolve('quorate')).href);
}

export function importJobs(): Promise<typeof import('quorate/jobs')> {
  return import(pathToFileURL(require.resolve('quorate/jobs')).href);
}
