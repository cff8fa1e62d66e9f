import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { deferred } from '../../../base/waiting.ts';
import type { WorkerEvent, WorkerOptions } from '../../../jobs/types.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseCount, parseDuration } from '../../input/numbers.ts';
import { whomToSyncWith } from '../../outcome.ts';
import { failByFlag, parseMegabytes } from '../job/amounts.ts';
import { describeWorker } from './list.ts';

type Input = Partial<
  Record<'cpus' | 'memory' | 'disk' | 'address' | 'workDir' | 'lease' | 'listen', string> &
    Record<'allow' | 'label' | 'peer', string[]>
> &
  Pick<WorkerOptions, 'matchmaker'>;

const firstSyncMs = 5_000;

export async function run(context: Context, input: Input): Promise<void> {
  if (input.allow === undefined)
    throw new CommandError(
      'USAGE',
      'Say whose jobs this machine may run, as in --allow ada grace. They can do all that you can here.',
    );
  if (input.workDir === '') throw new CommandError('USAGE', '--work-dir needs a path.');
  const options: WorkerOptions = {
    allow: input.allow.flatMap((names) => names.split(',')),
    cpus: parseCount(input.cpus, '--cpus'),
    memoryMb: parseMegabytes(input.memory, '--memory'),
    diskMb: parseMegabytes(input.disk, '--disk'),
    labels: input.label,
    address: input.address,
    workDirectory: input.workDir && resolve(input.workDir),
    leaseMs: parseDuration(input.lease, '--lease'),
    matchmaker: input.matchmaker,
  };
  const { peer, listen } = input;
  if ((peer ?? listen) === undefined) return work(context, options);

  const serve = await import('../serve.ts');
  const [serving, stopping] = [deferred(), new AbortController()];
  const server = serve.run(
    { ...context, signal: stopping.signal },
    { peer, listen: listen ?? '127.0.0.1:0', onServing: serving.resolve },
  );
  try {
    const synced = serving.promise.then(() => peer && awaitMembers(context, options.allow));
    await Promise.race([server, synced.then(() => work(context, options))]);
  } finally {
    // Only now, so that the others hear at once that this worker has gone.
    stopping.abort();
    await server;
  }
}

/** Waits for the allowed members to be known here, since they may have joined after the last sync. */
async function awaitMembers({ access, signal }: Context, names: readonly string[]): Promise<void> {
  for (const endMs = performance.now() + firstSyncMs; performance.now() < endMs; await sleep(100)) {
    const list = await access.call('members', undefined).catch(() => undefined);
    const known = new Set(list?.members.map(({ name }) => name));
    if (signal.aborted || names.every((name) => known.has(name.normalize('NFC')))) return;
  }
}

async function work(context: Context, options: WorkerOptions): Promise<void> {
  const { access, output, signal } = context;
  let hasBegun = false;
  const begin = (): WorkerOptions => {
    if (hasBegun)
      output.note(
        'The process that held this replica has gone, and any jobs with it. They run again.',
      );
    hasBegun = true;
    return options;
  };
  try {
    for await (const event of access.stream('work', begin)) {
      const line =
        event.type === 'waiting'
          ? `It takes jobs once a quorum has given it a lease. ${await whomToSyncWith(context)}`
          : describe(event);
      await output.row(event, () => line);
    }
  } catch (error) {
    if (!signal.aborted) failByFlag(error);
  }
}

function describe(event: Exclude<WorkerEvent, { type: 'waiting' }>): string | string[] {
  if (event.type === 'ready')
    return ['ready', ...describeWorker(event.worker).filter((_, column) => column !== 3)];
  if (event.type === 'problem') return event.message;
  if (event.type === 'started') return ['started', event.job, `attempt ${event.attempt}`];
  return ['ended', event.job, `code ${event.code}`, ...(event.reason ? [event.reason] : [])];
}
