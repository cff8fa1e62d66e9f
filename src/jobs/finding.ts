import { InvalidInputError, UnreachableError } from '../base/errors.ts';
import { abortable } from '../base/waiting.ts';
import { listed } from '../base/words.ts';
import type { Database } from '../database/database.ts';
import { parseOptions } from '../database/options.ts';
import { parseFlag, parseInteger } from '../machine/fields.ts';
import { jobLimits } from './limits.ts';
import { parseLabels, parseWord } from './parsing.ts';
import type { Messenger } from './pool/messenger.ts';
import { livingWorkers, namesIn } from './pool/reading.ts';
import type { Found, Load, Query } from './scheduling/types.ts';
import type { FoundWorkers, WorkerInfo, WorkerQuery } from './types.ts';
import { describeWorker } from './worker/worker.ts';

const loadMs = 500;
const findMs = 15_000;
/** A member learns whom it can reach only once it has said that it takes part. */
const routesMs = 1_000;

export async function listWorkers(db: Database, messenger: Messenger): Promise<WorkerInfo[]> {
  const [liveWorkers, nameOf] = [await livingWorkers(db), await namesIn(db)];
  const workers = await Promise.all(
    liveWorkers.map(async ({ profile }) =>
      describeWorker(profile, await messenger.ask<Load>(profile.id, 'load', null, loadMs), nameOf),
    ),
  );
  return workers.sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Sends the query to a nearby worker, which searches the overlay. */
export async function findWorkers(
  db: Database,
  messenger: Messenger,
  options: WorkerQuery | undefined,
): Promise<FoundWorkers> {
  const given = parseOptions(options, 'findWorkers', [
    'cpus',
    'memoryMb',
    'diskMb',
    'maxCpus',
    'maxMemoryMb',
    'maxDiskMb',
    'platform',
    'labels',
    'idle',
    'limit',
    'signal',
  ]);
  const amount = (name: keyof WorkerQuery): number | undefined =>
    given[name] === undefined ? undefined : parseInteger(given[name], name, 0);
  const query: Query = {
    min: { cpus: amount('cpus'), memoryMb: amount('memoryMb'), diskMb: amount('diskMb') },
    max: { cpus: amount('maxCpus'), memoryMb: amount('maxMemoryMb'), diskMb: amount('maxDiskMb') },
    platform: given.platform === undefined ? undefined : parseWord(given.platform, 'A platform'),
    labels: parseLabels(given.labels),
    free: parseFlag(given.idle, 'idle') ? { cpus: 1 } : undefined,
  };
  for (const name of ['cpus', 'memoryMb', 'diskMb'] as const) {
    const [least = 0, most = least] = [query.min?.[name], query.max?.[name]];
    if (least > most)
      throw new InvalidInputError(
        `"${name}" must be a range that goes up, not ${least} to ${most}.`,
      );
  }
  const limit = parseInteger(given.limit ?? 50, 'limit', 1, jobLimits.maxFound);
  const [ids, nameOf] = [
    (await livingWorkers(db)).map(({ profile }) => profile.id),
    await namesIn(db),
  ];
  if (ids.length === 0) return { workers: [], complete: true, hops: 0 };
  for (
    let waitedMs = 0;
    waitedMs < routesMs && !ids.some((id) => messenger.isReachable(id));
    waitedMs += 20
  )
    await new Promise<void>((resume) => db.environment.after(20, resume));
  const nearest = ids
    .filter((id) => messenger.isReachable(id))
    .sort((a, b) => (messenger.mesh.hopsTo(a) ?? 0) - (messenger.mesh.hopsTo(b) ?? 0));
  for (const id of nearest.slice(0, 3)) {
    const found = await abortable(
      messenger.ask<Found>(id, 'find', { query, limit }, findMs),
      given.signal,
      'finding workers',
    );
    if (found === undefined) continue;
    const workers = found.workers.map(({ profile, load }) => describeWorker(profile, load, nameOf));
    return {
      workers: workers.sort((a, b) => (a.name < b.name ? -1 : 1)),
      complete: found.isComplete,
      hops: found.hops,
    };
  }
  throw new UnreachableError(
    `No worker answers. Connect this member to ${listed(ids.slice(0, 5).map(nameOf), 'or')}, as with \`quorate serve --peer\`.`,
  );
}
