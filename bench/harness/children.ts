// Every process that the benchmark starts is listed here, so that none outlives it.
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';

export interface Child {
  readonly process: ChildProcess;
  /** Gives the exit code, or null after a signal. Never fails. */
  readonly ended: Promise<number | null>;
  /** The end of what it has printed, if that is piped. */
  output(): string;
}

const keptOutputLength = 20_000;
const running = new Set<ChildProcess>();

export function startChild(command: string, args: string[], options: SpawnOptions = {}): Child {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  running.add(child);
  let output = '';
  const keep = (text: unknown): void => {
    output = `${output}${text}`.slice(-keptOutputLength);
  };
  child.stdout?.on('data', keep);
  child.stderr?.on('data', keep);
  const ended = new Promise<number | null>((resolve) => {
    // Only `close` waits for the output, and it never comes once a parent has called `disconnect`.
    child.once(child.stdout ? 'close' : 'exit', resolve);
    child.on('error', (error) => {
      keep(error.message);
      if (child.pid === undefined) resolve(null);
    });
  }).finally(() => running.delete(child));
  return { process: child, ended, output: () => output };
}

/** SIGKILL, because it also ends a process that is suspended. */
export function killChildren(): void {
  for (const child of running) child.kill('SIGKILL');
}

export async function stopAll(children: readonly Child[]): Promise<void> {
  for (const { process } of children) process.kill();
  await Promise.all(children.map(({ ended }) => ended));
}
