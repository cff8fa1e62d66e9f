import { describeFailure, exitCodes } from './failure.ts';
import { Interruption } from './interruption.ts';
import { Output, OutputClosedError } from './output.ts';
import { runProgram, wantsJson } from './program.ts';

// The SDK's warning is about later versions than the one that Quorate pins.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

const argv = process.argv.slice(2);
const interruption = new Interruption();
const output = new Output(wantsJson(argv), interruption.signal);

async function report(error: unknown): Promise<number> {
  if (error instanceof OutputClosedError) return exitCodes.done;
  if (interruption.signal.aborted) return interruption.endProcess();
  const { message, json, exitCode } = describeFailure(error);
  output.note(`quorate: ${message}`);
  if (process.env.QUORATE_DEBUG && error instanceof Error) output.note(error.stack ?? '');
  // The exit code still tells of the failure if nobody reads standard output.
  if (output.json) await output.record(json).catch(() => {});
  return exitCode;
}

async function exit(exitCode: number): Promise<never> {
  await output.close();
  process.exit(exitCode);
}

process.on('uncaughtException', (error) => void report(error).then(exit));

async function run(): Promise<number> {
  await runProgram(argv, output, interruption.signal);
  if (!interruption.signal.aborted) await output.flush();
  return exitCodes.done;
}

// This code remains only if the event loop empties before the command ends, which must not look like success.
process.exitCode = 1;
void run().catch(report).then(exit);
