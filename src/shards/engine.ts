// One member's part in the shards. It only ties the others together.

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
import type { ShardContext } from './context.ts';
import { Duties } from './duties/duties.ts';
import { Locality } from './duties/locality.ts';
import { meet } from './duties/meeting.ts';
import { Troubles } from './duties/troubles.ts';
import { Host } from './hosting/host.ts';
import { Hosts, type Premises } from './hosting/hosts.ts';
import { Links, syncService } from './hosting/links.ts';
import { swapping } from './hosting/steps.ts';
import { Crossing } from './keyspace/crossing.ts';
import { Keyspace } from './keyspace/keyspace.ts';
import { OwnWrites } from './keyspace/own-writes.ts';
import type { Trail } from './keyspace/trail.ts';
import { Locator } from './locator.ts';
import { Atlas } from './map/atlas.ts';
import { checkMap, decodeMap, mapKey, rootId, type ShardId, type ShardMap } from './map/map.ts';
import { type Overview, overviewOf } from './overview.ts';
import { Patience } from './patience.ts';
import { Reach } from './reach.ts';
import { batching } from './wire/batching.ts';
import { answerCalls, callsService } from './wire/calls.ts';
import { Mesh } from './wire/mesh.ts';
import { serveHosts } from './wire/serving.ts';
import { Tunnels } from './wire/tunnels.ts';

/** Time for the writes under way that need no other member. */
const closeAfterMs = 500;

export class Engine implements ShardContext {
  readonly self: string;
  readonly environment: Environment;
  readonly closing: AbortSignal;
  readonly troubles: Troubles;
  readonly root: Host;
  readonly atlas: Atlas = new Atlas();
  readonly mesh: Mesh;
  readonly tunnels: Tunnels;
  readonly hosts: Hosts;
  readonly links: Links = new Links(this);
  readonly reach: Reach = new Reach(this);
  readonly ownWrites: OwnWrites = new OwnWrites(this);
  readonly crossing: Crossing = new Crossing(this);
  readonly keyspace: Keyspace = new Keyspace(this);
  readonly locality: Locality = new Locality(this);
  readonly locator: Locator;
  readonly duties: Duties = new Duties(this);
  readonly overview: Overview = overviewOf(this);
  readonly trails: WeakMap<SessionProgress, Trail> = new WeakMap();
  readonly #open = new AbortController();
  readonly #gatesSeen = new WeakMap<Host, unknown>();
  #mapBytes: Uint8Array | undefined;
  #reading: Promise<void> = Promise.resolve();
  #isStarted = false;

  private constructor(db: Database, premises: Premises) {
    this.self = db.id;
    this.environment = db.environment;
    this.closing = this.#open.signal;
    setMaxListeners(0, this.closing);
    this.troubles = new Troubles(() => this.environment.steadyMs());
    this.root = new Host(rootId, this.self, db, (host) => this.notePublished(host));
    this.mesh = new Mesh(this.self, this.environment);
    this.tunnels = new Tunnels(this.mesh, this.environment);
    this.hosts = new Hosts(this, premises);
    this.locator = new Locator(this);
    this.tunnels.onOpen = (from, service, link) => this.#answer(from, service, link);
    this.mesh.onRerouted = (members) => {
      this.tunnels.review(members);
      void this.duties.wake();
    };
  }

  /** A witness only passes packets on. */
  static async open(db: Database, premises: Premises): Promise<Engine> {
    const engine = new Engine(db, premises);
    if (db.isWitness) return engine;
    await engine.readMap();
    await engine.hosts.start();
    await engine.locator.review();
    engine.#isStarted = true;
    engine.notePublished(engine.root);
    void engine.duties.wake();
    return engine;
  }

  /** Whether some voter of every shard is in reach. */
  get reachesAll(): boolean {
    return this.atlas.map.shards.every(
      ({ id, voters }) =>
        id === rootId || voters.some((voter) => this.mesh.hopsTo(voter.id) !== undefined),
    );
  }

  during<T>(
    timeoutMs: number | undefined,
    work: (patience: Patience) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    return Patience.during(this, timeoutMs, signal, work);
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

  notePublished(host: Host): void {
    if (!this.#isStarted || this.closing.aborted) return;
    if (host === this.root) void this.troubles.watch('reading the map', () => this.readMap());
    if (this.#gatesSeen.get(host) === host.gates) return;
    this.#gatesSeen.set(host, host.gates);
    this.#review();
  }

  /** One at a time, so that an older map never replaces a newer. */
  readMap(): Promise<void> {
    const read = async (): Promise<void> => {
      const bytes = await this.root.read('committed', async (rows) => rows.get(mapKey));
      if (bytes === undefined || (this.#mapBytes && equalBytes(bytes, this.#mapBytes))) return;
      this.atlas.take(decodeMap(bytes));
      this.#mapBytes = bytes;
      this.hosts.review();
      this.keyspace.reviewWatches();
      if (this.#isStarted) this.#review();
    };
    this.#reading = this.#reading.then(read, read);
    return this.#reading;
  }

  /**
   * Records a change to the map as it is committed here, which holds only if no other comes first.
   * With `taken`, it also takes that row, which must be there. Gives the way to wait for whether it held.
   */
  async proposeMap(
    change: (map: ShardMap) => ShardMap | undefined,
    { taken, asAdmin }: { taken?: string; asAdmin?: boolean } = {},
  ): Promise<((patience: Patience) => Promise<boolean>) | undefined> {
    const [bytes, isThere] = await this.root.read('committed', async (rows) => [
      await rows.get(mapKey),
      taken === undefined || (await rows.get(taken)) !== undefined,
    ]);
    const next = isThere ? change(decodeMap(bytes)) : undefined;
    if (next === undefined) return undefined;
    const gates = [{ gate: 'pass', must: asAdmin }] as const;
    const swap = swapping(mapKey, bytes, checkMap(next), gates, taken ? [[taken, null]] : []);
    // Whether this one holds depends on who makes it, and when.
    const step = asAdmin
      ? { ...swap, id: `${swap.id}/${toHex(this.environment.randomBytes(8))}` }
      : swap;
    await this.root.record([step]);
    return async (patience) =>
      refusalIn((await this.root.decide([step], patience))[0] as Outcome) === undefined;
  }

  async close(): Promise<void> {
    const reason = new ClosedError(
      'The replica is closed. Writes that it acknowledged are kept; open it again to follow them.',
    );
    await this.during(closeAfterMs, (patience) => patience.wait(this.keyspace.whenWritten())).catch(
      () => {},
    );
    this.#open.abort(reason);
    this.keyspace.close(reason);
    this.locator.close();
    this.tunnels.close();
    this.mesh.close();
    await this.duties.close();
    await this.hosts.close();
  }

  #review(): void {
    void this.troubles.watch('drawing the tree', () => this.locator.review());
    void this.duties.wake();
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
