// Runs abstract-level's own test suite, unmodified, on a tape harness of its own.
import { createRequire } from 'node:module';
import { inspect } from 'node:util';
import type { QuorateLevel, QuorateLevelOptions } from '../../src/level/index.ts';

const require = createRequire(import.meta.url);

export interface Tally {
  tests: number;
  passed: number;
  failures: string[];
  skipped: string[];
}

export async function runSuite(make: (options?: QuorateLevelOptions) => QuorateLevel) {
  const tally: Tally = { tests: 0, passed: 0, failures: [], skipped: [] };
  const harness = require('tape').createHarness();
  const made: QuorateLevel[] = [];
  const ended = new Promise<void>((resolve, reject) => {
    const names = new Map<number, string>();
    const results = harness.createStream({ objectMode: true });
    results.on('data', (row: Record<string, never>) => {
      if (row.type === 'test') {
        tally.tests++;
        names.set(row.id, row.name);
      }
      if (row.skip || row.todo) tally.skipped.push(row.name);
      else if (row.type === 'assert' && row.ok) tally.passed++;
      else if (row.type === 'assert') {
        const { error, actual, expected } = row;
        const detail = inspect(error ?? { actual, expected });
        tally.failures.push(`${names.get(row.test)}: ${row.name}: ${detail}`);
      }
    });
    results.on('end', resolve).on('error', reject);
  });
  require('abstract-level/test')({
    test: harness,
    factory(options?: QuorateLevelOptions) {
      const level = make(options);
      made.push(level);
      return level;
    },
  });
  await ended;
  // The suite leaves some open, and a few that it has rigged never to close.
  await Promise.allSettled(made.map((level) => level.close()));
  return tally;
}
