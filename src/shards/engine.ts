// The shards' engine on one member. It builds the parts and connects them, and has little logic of its own.

import { setMaxListeners } from 'node:events';
import { equalBytes, toHex } from '../base/bytes.ts';
import type { PublicKey } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { ClosedError } from '../base/errors.ts';
import { onAbort } from '../base/waiting.ts';
import type { Database } from '../database/database.ts';
import { refusalIn } from '../machine/features/range-locks/range-locks.ts';
import type { Outcome } from '../machine/outcome.ts';
import type { SessionProgress } from '../services/calls.ts';
import type { Conversation, ExtensionPeer } from '../sync/extension.ts';
import type { Link } from '../sync/link.ts';
import { Locality } from './background/locality.ts';
import { meet } from './background/peer-sync.ts';
import { Problems } from './background/problems.ts';
import { BackgroundTasks } from './background/tasks.ts';
import type { ShardContext } from './context.ts';
import { Deadline } from './deadline.ts';
import { Dispatcher } from './dispatcher.ts';
import { ShardHost } from './hosting/host.ts';
import { ShardHosts, type ShardStorage } from './hosting/hosts.ts';
import { Links, syncService } from './hosting/links.ts';
import { swapping } from './hosting/steps.ts';
import { CrossShard } from './keyspace/cross-shard.ts';
import { Keyspace } from './keyspace/keyspace.ts';
import { OwnWrites } from './keyspace/own-writes.ts';
import type { ShardProgress } from './keyspace/shard-progress.ts';
import { Locator } from './locator.ts';
import { checkMap, decodeMap, mapKey, rootId, type ShardId, type ShardMap } from './map/map.ts';
import { MapCache } from './map/map-cache.ts';
import { type Overview, overviewOf } from './overview.ts';
import { batching } from './wire/batching.ts';
import { answerCalls, callsService } from './wire/calls.ts';
import { Mesh } from './wire/mesh.ts';
import { serveHosts } from './wire/serving.ts';
import { Tunnels } from './wire/tunnels.ts';

/** On close, writes in flight get this long, which is enough for those that need no other member. */
const closeAfterMs = 500;

export class Engine implements ShardContext {
  readonly self: string;
  readonly environment: Environment;
  readonly closing: AbortSignal;
  readonly problems: Problems;
  readonly root: ShardHost;
  readonly mapCache: MapCache = new MapCache();
  readonly mesh: Mesh;
  readonly tunnels: Tunnels;
  readonly hosts: ShardHosts;
  readonly links: Links = new Links(this);
  readonly dispatcher: Dispatcher = new Dispatcher(this);
  readonly ownWrites: OwnWrites = new OwnWrites(this);
  readonly crossShard: CrossShard = new CrossShard(this);
  readonly keyspace: Keyspace = new Keyspace(this);
  readonly locality: Locality = new Locality(this);
  readonly locator: Locator;
  readonly background: BackgroundTasks = new BackgroundTasks(this);
  readonly overview: Overview = overviewOf(this);
  readonly progressBySession: WeakMap<SessionProgress, ShardProgress> = new WeakMap();
  readonly #open = new AbortController();
  readonly #closedRangesSeen = new WeakMap<ShardHost, unknown>();
  #mapBytes: Uint8Array | undefined;
  #reading: Promise<void> = Promise.resolve();
  #isStarted = false;

  private constructor(db: Database, storage: ShardStorage) {
    this.self = db.id;
    this.environment = db.environment;
    this.closing = this.#open.signal;
    setMaxListeners(0, this.closing);
    this.problems = new Problems(() => this.environment.steadyMs());
    this.root = new ShardHost(rootId, this.self, db, (host) => this.notePublished(host));
    this.mesh = new Mesh(this.self, this.environment);
    this.tunnels = new Tunnels(this.mesh, this.environment);
    this.hosts = new ShardHosts(this, storage);
    this.locator = new Locator(this);
    this.tunnels.onOpen = (from, service, link) => this.#answer(from, service, link);
    this.mesh.onRerouted = (members) => {
      this.tunnels.review(members);
      void this.background.wake();
    };
  }

  /** Opens the engine. On a witness it only relays packets. */
  static async open(db: Database, storage: ShardStorage): Promise<Engine> {
    const engine = new Engine(db, storage);
    if (db.isWitness) return engine;
    await engine.readMap();
    await engine.hosts.start();
    await engine.locator.review();
    engine.#isStarted = true;
    engine.notePublished(engine.root);
    void engine.background.wake();
    return engine;
  }

  /** Whether some voter of every shard is in reach. */
  get reachesAll(): boolean {
    return this.mapCache.map.shards.every(
      ({ id, voters }) =>
        id === rootId || voters.some((voter) => this.mesh.hopsTo(voter.id) !== undefined),
    );
  }

  during<T>(
    timeoutMs: number | undefined,
    work: (deadline: Deadline) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    return Deadline.during(this, timeoutMs, signal, work);
  }

  /** A pause that neither keeps the process alive nor outlasts the replica. */
  rest(delayMs: number): Promise<void> {
    return new Promise((resume) => {
      const stopListening = onAbort(this.closing, () => resume());
      this.environment.after(delayMs, () => resume(stopListening()), 'background');
    });
  }

  meet(peer: ExtensionPeer): Conversation {
    return meet(this, peer);
  }

  notePublished(host: ShardHost): void {
    if (!this.#isStarted || this.closing.aborted) return;
    if (host === this.root) void this.problems.watch('reading the map', () => this.readMap());
    if (this.#closedRangesSeen.get(host) === host.closedRanges) return;
    this.#closedRangesSeen.set(host, host.closedRanges);
    this.#review();
  }

  /** Reads the committed map. Reads run in turn, so that an older map never replaces a newer. */
  readMap(): Promise<void> {
    const read = async (): Promise<void> => {
      const bytes = await this.root.read('committed', async (rows) => rows.get(mapKey));
      if (bytes === undefined || (this.#mapBytes && equalBytes(bytes, this.#mapBytes))) return;
      this.mapCache.take(decodeMap(bytes));
      this.#mapBytes = bytes;
      this.hosts.review();
      this.keyspace.reviewWatches();
      if (this.#isStarted) this.#review();
    };
    this.#reading = this.#reading.then(read, read);
    return this.#reading;
  }

  /**
   * Proposes a change to the map, as a compare-and-swap against the version that is committed here. With
   * `taken`, it also deletes that row, which must exist. Returns a function that waits to learn whether the
   * swap succeeded, or undefined if there is nothing to change.
   */
  async proposeMap(
    change: (map: ShardMap) => ShardMap | undefined,
    { taken, asAdmin }: { taken?: string; asAdmin?: boolean } = {},
  ): Promise<((deadline: Deadline) => Promise<boolean>) | undefined> {
    const [bytes, isThere] = await this.root.read('committed', async (rows) => [
      await rows.get(mapKey),
      taken === undefined || (await rows.get(taken)) !== undefined,
    ]);
    const next = isThere ? change(decodeMap(bytes)) : undefined;
    if (next === undefined) return undefined;
    const lockSteps = [{ gate: 'pass', must: asAdmin }] as const;
    const swap = swapping(mapKey, bytes, checkMap(next), lockSteps, taken ? [[taken, null]] : []);
    // An admin's step depends on its author's role at the time, so it must not share an id, and so an outcome, with another.
    const step = asAdmin
      ? { ...swap, id: `${swap.id}/${toHex(this.environment.randomBytes(8))}` }
      : swap;
    await this.root.record([step]);
    return async (deadline) =>
      refusalIn((await this.root.decide([step], deadline))[0] as Outcome) === undefined;
  }

  async close(): Promise<void> {
    const reason = new ClosedError(
      'The replica is closed. Writes that it acknowledged are kept; open it again to follow them.',
    );
    await this.during(closeAfterMs, (deadline) => deadline.wait(this.keyspace.whenWritten())).catch(
      () => {},
    );
    this.#open.abort(reason);
    this.keyspace.close(reason);
    this.locator.close();
    this.tunnels.close();
    this.mesh.close();
    await this.background.close();
    await this.hosts.close();
  }

  #review(): void {
    void this.problems.watch('drawing the tree', () => this.locator.review());
    void this.background.wake();
  }

  #answer(from: string, service: string, link: Link): void {
    if (service.startsWith(syncService))
      this.links.answer(from, Number(service.slice(syncService.length)), link);
    else if (service !== callsService) link.close();
    else {
      const { handlers, end } = serveHosts((id) =>
        this.root.replica.halt ? undefined : this.hosts.copyOf(id),
      );
      const own = {
        admit: ({ shard, publicKey }: { shard: ShardId; publicKey: PublicKey }) =>
          this.hosts.admit(from, shard, publicKey),
        disown: (id: string) => this.root.db.dismiss(id),
        uses: (prefix: string) => this.locality.takeUses(prefix),
        route: (message: unknown) => this.locator.receive('route', from, message),
        search: (message: unknown) => this.locator.receive('search', from, message),
      };
      const { environment } = this;
      void answerCalls(batching(link, environment), { ...handlers, ...own }, environment).then(end);
    }
  }
}
