import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    // The default keeps a core free, which on a two-core machine runs one file at a time.
    maxWorkers: '100%',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          include: ['src/**/*.test.ts', 'test/**/*.test.ts'],
          exclude: ['test/system/**'],
        },
      },
      {
        extends: true,
        test: { name: 'system', include: ['test/system/**/*.test.ts'], testTimeout: 600_000 },
      },
    ],
  },
});
