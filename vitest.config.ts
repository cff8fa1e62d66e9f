// The tiers of tests are described in docs/testing.md.
import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** Files start in order of size, which would leave the slowest, short ones, to run alone at the end. */
class SimulatorFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number =>
      /\/sim\/[^/]*(simulator|mutants)[^/]*$/.test(moduleId) ? 0 : 1;
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

const shared = {
  tags: [{ name: 'slow', description: 'Left out of `npm test`, and run by `npm run test:slow`.' }],
  setupFiles: ['test/support/after-each-file.ts'],
  // The simulator's tests take it from the build, which runs faster when Node loads it itself.
  server: { deps: { external: [/\/dist\/sim\//] } },
  testTimeout: 60_000,
  hookTimeout: 60_000,
};

export default defineConfig({
  test: {
    // One more than there are cores, as many tests wait for timers, flushes and other processes.
    maxWorkers: availableParallelism() + 1,
    sequence: { sequencer: SimulatorFirst },
    tags: shared.tags,
    projects: [
      {
        test: {
          ...shared,
          name: 'main',
          include: ['src/**/*.test.ts', 'test/**/*.test.ts'],
          exclude: ['test/system/**'],
          // A worker loads and compiles the source once, and not again for each file of tests.
          isolate: false,
        },
      },
      {
        test: {
          ...shared,
          name: 'system',
          include: ['test/system/**/*.test.ts'],
          testTimeout: 600_000,
        },
      },
    ],
  },
});
