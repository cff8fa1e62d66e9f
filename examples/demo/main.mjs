// `npm start`: runs the story in a temporary directory, and cleans up however it ends.
import { DemoFailure } from './failure.mjs';
import { parseInput, usage } from './input.mjs';
import { tellStory } from './story.mjs';
import { Workspace } from './workspace.mjs';

/** @type {NodeJS.Signals[]} */
const stopSignals = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/** @param {import('./input.mjs').Input} input */
async function run(input) {
  /** @type {NodeJS.Signals | undefined} */
  let received;
  const interrupted = new Promise((resolve, reject) => {
    for (const signal of stopSignals) {
      // Not `once`: npm passes on the Ctrl-C that the terminal has already sent here.
      process.on(signal, () => {
        received ??= signal;
        resolve(undefined);
      });
    }
    process.stdout.on('error', () => reject(new DemoFailure('Stopped: the output was closed.')));
  });
  const workspace = new Workspace();
  try {
    await Promise.race([tellStory(workspace, input), interrupted]);
  } finally {
    await workspace.close();
    if (received !== undefined) dieOf(received);
  }
}

/**
 * Tells a calling shell that this was an interruption, so that it stops its script too.
 * @param {NodeJS.Signals} signal
 */
function dieOf(signal) {
  process.exitCode = 1;
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
}

try {
  const args = process.argv.slice(2);
  if (args.includes('--help')) console.log(usage);
  else await run(parseInput(args));
} catch (error) {
  if (!(error instanceof DemoFailure)) throw error;
  console.error(error.message);
  process.exitCode = error.exitCode;
}
