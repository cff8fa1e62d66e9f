import { scratchPath } from '../harness/scratch.ts';
import { startWorker, type Worker } from '../harness/worker.ts';
import type { MemberCommands } from './member-process.ts';

export interface Member extends Worker<MemberCommands> {
  readonly directory: string;
}

/** Where the members' CPU profiles go, and what their names start with. */
export interface Profile {
  readonly directory: string;
  readonly label: string;
}

let started = 0;

function profileFlags({ directory, label }: Profile, name: string): string[] {
  const file = `${label}-${started++}-${name}.cpuprofile`;
  return ['--cpu-prof', `--cpu-prof-dir=${directory}`, `--cpu-prof-name=${file}`];
}

/** A process that has no replica open yet. Stopping it closes the one that it has by then. */
export function startMember(name: string, profile?: Profile): Member {
  const worker = startWorker<MemberCommands>(
    new URL('member-process.js', import.meta.url),
    [name],
    ['--expose-gc', ...(profile ? profileFlags(profile, name) : [])],
  );
  return {
    ...worker,
    directory: scratchPath(name),
    async stop(): Promise<void> {
      await worker.call.close();
      await worker.stop();
    },
  };
}
