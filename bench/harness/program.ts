import { constants } from 'node:os';
import { killChildren } from './children.ts';
import { UsageError } from './failure.ts';
import { clearScratch } from './scratch.ts';

/** Runs `main`, and leaves no process and no data behind, however it ends. */
export async function runProgram(main: () => Promise<void>): Promise<void> {
  process.on('exit', () => {
    killChildren();
    clearScratch();
  });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  try {
    await main();
  } catch (error) {
    console.error(error instanceof UsageError ? error.message : error);
    process.exit(error instanceof UsageError ? 2 : 1);
  }
}
