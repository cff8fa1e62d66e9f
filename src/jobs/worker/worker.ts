// A worker takes a lease, works for as long as it can be sure of it, and then takes another.
import { equalBytes } from '../../base/bytes.ts';
import { InvalidInputError, messageOf, QuorateError, RejectedError } from '../../base/errors.ts';
import { deferred, onAbort } from '../../base/waiting.ts';
import { listed, quoted } from '../../base/words.ts';
import type { Lease } from '../../database/coordination/leases.ts';
import type { Database } from '../../database/database.ts';
import { parseText } from '../../database/options.ts';
import { parseInteger, parseList, parseOneOf } from '../../machine/fields.ts';
import { pause } from '../../sync/redial.ts';
import { parseLabels } from '../parsing.ts';
import type { Messenger } from '../pool/messenger.ts';
import { livingWorkers, namesIn } from '../pool/reading.ts';
import { keyOf, type WorkerRow } from '../pool/rows.ts';
import { openLocalRuntime } from '../running/local-runtime.ts';
import type { Load, Profile } from '../scheduling/types.ts';
import type { WorkerEvent, WorkerInfo, WorkerOptions } from '../types.ts';
import type { WorkerContext } from './execution.ts';
import { LeasedWorker } from './leased-worker.ts';
import type { JobRuntime } from './runtime.ts';

const defaultMatchmaker = 'can';
const defaultLeaseMs = 10_000;
const retryMs = 1_000;

export function describeWorker(
  profile: Profile,
  load: Load | undefined,
  nameOf: (id: string) => string,
): WorkerInfo {
  const { id, cpus, memoryMb, diskMb, platform, labels, allows } = profile;
  return {
    name: nameOf(id),
    cpus,
    memoryMb,
    diskMb,
    platform,
    labels: [...labels],
    allows: allows.map(nameOf),
    reachable: load !== undefined,
    running: load?.running ?? 0,
    queued: load?.waiting ?? 0,
  };
}

async function allowedBy(db: Database, names: unknown): Promise<string[]> {
  const { members } = await db.members.list();
  const self = members.find((member) => member.self);
  if (self?.role === 'reader')
    throw new RejectedError(`${self.name} is a reader, and a worker must write`);
  const ids = parseList(names, 'allow', (given) => {
    const name = parseText(given, "A member's name").normalize('NFC');
    const member = members.find((one) => one.name === name);
    if (member) return member.id;
    throw new InvalidInputError(
      `There is no member named ${quoted(name)}. The members include ${listed(members.slice(0, 20).map((one) => quoted(one.name)))}. If that one has joined lately, sync first.`,
    );
  });
  if (ids.length === 0)
    throw new InvalidInputError('Name the members whose jobs this worker may run.');
  return [...new Set(ids)];
}

export class Worker {
  /** Resolves when it first has a lease, which takes a quorum. */
  readonly ready: Promise<void>;
  /** Resolves when it has stopped, and fails if the replica did. */
  readonly ended: Promise<void>;
  readonly #context: Omit<WorkerContext, 'transitions'>;
  readonly #messenger: Messenger;
  readonly #matchmaker: WorkerRow['matchmaker'];
  readonly #leaseMs: number;
  readonly #stopping = new AbortController();
  readonly #readiness = deferred();

  private constructor(
    context: Omit<WorkerContext, 'transitions'>,
    messenger: Messenger,
    matchmaker: WorkerRow['matchmaker'],
    leaseMs: number,
  ) {
    this.#context = context;
    this.#messenger = messenger;
    this.#matchmaker = matchmaker;
    this.#leaseMs = leaseMs;
    this.ready = this.#readiness.promise;
    this.ended = this.#serve().finally(() => context.runtime.close());
    this.ended.then(
      () =>
        this.#readiness.reject(new InvalidInputError('The worker stopped before it was ready.')),
      this.#readiness.reject,
    );
  }

  /** @internal */
  static async start(
    db: Database,
    messenger: Messenger,
    options: WorkerOptions,
    openRuntime: (db: Database, options: WorkerOptions) => Promise<JobRuntime> = openLocalRuntime,
  ): Promise<Worker> {
    const allows = await allowedBy(db, options.allow);
    const labels = parseLabels(options.labels);
    const leaseMs = parseInteger(options.leaseMs ?? defaultLeaseMs, 'leaseMs', 1_000, 86_400_000);
    const inUse = (await livingWorkers(db)).find(({ profile }) => profile.id !== db.id)?.matchmaker;
    const matchmaker = parseOneOf(options.matchmaker ?? inUse ?? defaultMatchmaker, 'matchmaker', [
      'cells',
      'can',
    ]);
    if (inUse && inUse !== matchmaker)
      throw new InvalidInputError(
        `The other workers find each other by "${inUse}". Use that, or stop them all first.`,
      );
    const given = (name: 'cpus' | 'memoryMb' | 'diskMb'): number | undefined =>
      options[name] === undefined ? undefined : parseInteger(options[name], name, 1, 2 ** 40);
    const [cpus, memoryMb, diskMb] = [given('cpus'), given('memoryMb'), given('diskMb')];
    const runtime = await openRuntime(db, options);
    const { machine } = runtime;
    const profile = {
      ...machine,
      cpus: cpus ?? machine.cpus,
      memoryMb: memoryMb ?? machine.memoryMb,
      diskMb: diskMb ?? machine.diskMb,
      id: db.id,
      labels,
      allows,
    };
    const report = (event: WorkerEvent): void => queueMicrotask(() => options.onEvent?.(event));
    const worker = new Worker({ db, profile, runtime, report }, messenger, matchmaker, leaseMs);
    onAbort(options.signal, () => void worker.stop());
    return worker;
  }

  /** Ends its jobs' processes. The jobs run again on other workers. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.ended.catch(() => {});
  }

  async #serve(): Promise<void> {
    const { db, report } = this.#context;
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      try {
        await this.#workOneLease();
      } catch (error) {
        if (signal.aborted) return;
        if (
          error instanceof QuorateError &&
          ['CLOSED', 'REMOVED', 'COPIED', 'FEED_FORKED'].includes(error.code)
        )
          throw error;
        const message = `It has no lease, and tries again: ${messageOf(error)}`;
        report({ type: 'problem', message });
        await pause(retryMs, db.environment, signal);
      }
    }
  }

  async #workOneLease(): Promise<void> {
    const { db, profile, report } = this.#context;
    const { signal } = this.#stopping;
    const key = keyOf('worker', db.id);
    const cancelNotice = db.environment.after(retryMs, () => report({ type: 'waiting' }));
    let lease: Lease | undefined;
    const ending = new AbortController();
    const stopListening = onAbort(signal, () => ending.abort());
    try {
      // Only one process has this replica, so an earlier lease is that of a worker that is no more.
      for (const earlier of await db.leases.list())
        if (earlier.key instanceof Uint8Array && equalBytes(earlier.key, key))
          await db.leases.release(earlier.fence, { signal });
      lease = await db.leases.acquire(key, {
        ttlMs: this.#leaseMs,
        owner: `worker ${db.name}`,
        signal,
      });
      const own: WorkerRow = { profile, fence: lease.fence, matchmaker: this.#matchmaker };
      const renewing = this.#keep(lease, ending);
      await (await db.put(key, own, { fence: lease.fence })).wait({ signal: ending.signal });
      cancelNotice();
      const nameOf = await namesIn(db);
      const leased = new LeasedWorker(this.#context, this.#messenger, own, await livingWorkers(db));
      const working = leased.work(ending.signal);
      report({
        type: 'ready',
        worker: { ...describeWorker(profile, undefined, nameOf), reachable: true },
      });
      this.#readiness.resolve();
      await working.finally(() => ending.abort());
      await renewing;
    } catch (error) {
      if (!ending.signal.aborted || (error instanceof QuorateError && error.code !== 'ABORTED'))
        throw error;
    } finally {
      cancelNotice();
      stopListening();
      ending.abort();
      await lease?.release().catch(() => {});
    }
  }

  /** Renews the lease. If it cannot, it fires `ending` before others count this worker as dead, so a job seldom runs twice at once. */
  async #keep(lease: Lease, ending: AbortController): Promise<void> {
    const { environment } = this.#context.db;
    const { signal } = ending;

    while (!signal.aborted) {
      // Mutant outlives-lease: value () => {}
      const cancel = environment.after(lease.remainingMs, () => ending.abort());
      await pause(Math.min(this.#leaseMs, lease.remainingMs) / 4, environment, signal);
      await lease.renew({ signal }).catch(() => ending.abort());
      cancel();
    }
  }
}
