// Test files share a process, so each must leave it as it found it. Vitest runs this for every file.
import { afterAll, vi } from 'vitest';
import { cleanUps } from './clean-up.ts';

afterAll(async () => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});
