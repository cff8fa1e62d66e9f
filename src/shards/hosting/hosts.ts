// The replicas that this member keeps: it founds or joins each shard that names it as a voter, and drops those that are gone.

import type { PublicKey } from '../../base/crypto.ts';
import {
  DamagedError,
  messageOf,
  ProtocolError,
  RefusedError,
  RejectedError,
  UnreachableError,
} from '../../base/errors.ts';
import { type FeedId, feedIdOf, type SpaceId } from '../../consensus/ids.ts';
import { type Genesis, spaceIdOf } from '../../consensus/records.ts';
import type { Database } from '../../database/database.ts';
import { allData } from '../../machine/keys.ts';
import { makeGenesis } from '../../replica/joining.ts';
import type { ShardContext } from '../context.ts';
import type { Dispatcher } from '../dispatcher.ts';
import { isDraining, rootId, type Shard, type ShardId, shardOf } from '../map/map.ts';
import { withShard } from '../map/planning.ts';
import { ShardHost } from './host.ts';
import type { Links } from './links.ts';
import { gatherRejections } from './rejections.ts';
import { stepIdPrefix, withLockSteps } from './steps.ts';

interface Dependencies extends ShardContext {
  readonly links: Links;
  readonly dispatcher: Dispatcher;
}

/** Where the replicas of shards are kept. */
export interface ShardStorage {
  list(): Promise<ShardId[]>;
  /** Undefined if no replica of the shard is stored. */
  open(shard: ShardId): Promise<Database | undefined>;
  /** Makes an empty replica with a new key. */
  make(shard: ShardId, spaceFor: (publicKey: PublicKey) => SpaceId): Promise<Database>;
  remove(shard: ShardId): Promise<void>;
}

const reopenAfterMs = 5_000;
const invitationMs = 60_000;

export const adviceFor = (id: ShardId): string =>
  `If the shard's other voters are a quorum, stop this member and delete apps/shards/${id}: it joins again. If not, see \`quorate shard recover\`.`;

export class ShardHosts {
  readonly all: Map<ShardId, ShardHost> = new Map();
  readonly #engine: Dependencies;
  readonly #storage: ShardStorage;
  readonly #failures = new Map<ShardId, { atMs: number; message: string }>();
  #gathering: Promise<void> = Promise.resolve();
  readonly #formerCopies = new Map<ShardId, ShardHost>();
  #stored = new Set<ShardId>();

  constructor(engine: Dependencies, storage: ShardStorage) {
    this.#engine = engine;
    this.#storage = storage;
    this.all.set(rootId, engine.root);
  }

  joined(id: ShardId): ShardHost | undefined {
    const host = this.all.get(id);
    return host?.isMember ? host : undefined;
  }

  /** Like `joined`, but also finds a copy left from this member's former identity, which only a recovery can use. */
  copyOf(id: ShardId): ShardHost | undefined {
    const host = this.all.get(id) ?? this.#formerCopies.get(id);
    return host?.isMember ? host : undefined;
  }

  /** Opens the stored replicas, without waiting for any other member. */
  async start(): Promise<void> {
    this.#stored = new Set(await this.#storage.list());
    for (const shard of this.#own) await this.#guarded(shard, () => this.#open(shard));
    for (const shard of this.#engine.mapCache.map.shards)
      if (this.#stored.has(shard.id) && !this.#own.includes(shard))
        await this.#guarded(shard, () => this.#openFormerCopy(shard));
    this.review();
  }

  /** Stops users' writes to the shards that own nothing. Call it as soon as the map has changed. */
  review(): void {
    const { map } = this.#engine.mapCache;
    for (const host of this.all.values())
      host.isDraining = isDraining(map, host.id) || shardOf(map, host.id)?.lost !== undefined;
  }

  async reconcile(): Promise<void> {
    const { map } = this.#engine.mapCache;
    for (const id of [...this.#stored])
      if (id <= map.epoch && !shardOf(map, id)) await this.#drop(id, map.abandoned.includes(id));
    for (const shard of this.#own) await this.#guarded(shard, () => this.#reconcileOne(shard));
  }

  /** Lets a voter's new replica in. One that has lost its store takes the place of its former self. */
  async admit(from: string, id: ShardId, publicKey: PublicKey): Promise<void> {
    const host = this.joined(id);
    const name = shardOf(this.#engine.mapCache.map, id)?.voters.find(
      (one) => one.id === from,
    )?.name;
    if (host === undefined) throw new UnreachableError('That member does not have the shard.');
    if (name === undefined) throw new RefusedError('Only its voters may join a shard.');
    const { members } = await host.db.members.list();
    if (members.some((one) => one.name === name && one.id !== feedIdOf(publicKey)))
      await host.db.members.remove(name);
    if (host.replica.roster.get(feedIdOf(publicKey))) return;
    const secret = await host.replica.issueInvitation({ weight: 1 }, invitationMs);
    await host.replica.redeemInvitation({ secret, name, publicKey });
  }

  /** Moves the shards' rejections to the root. Calls run in turn, or a write that was just dismissed could come back. */
  gatherRejections(): Promise<void> {
    const gather = (): Promise<void> => gatherRejections(this.#engine.root, [...this.all.values()]);
    this.#gathering = this.#gathering.then(gather, gather);
    return this.#gathering;
  }

  remarkOn(id: ShardId): string | undefined {
    if (this.#formerCopies.has(id))
      return 'This member has a copy from before it got a new identity, which `quorate shard recover` can take.';
    const failure = this.#stored.has(id) && !this.all.has(id) && this.#failures.get(id);
    return failure
      ? `The copy in apps/shards/${id} does not open: ${failure.message} ${adviceFor(id)}`
      : undefined;
  }

  get unopened(): string[] {
    return [...this.#failures.keys()].flatMap((id) => this.remarkOn(id) ?? []);
  }

  async close(): Promise<void> {
    await this.#gathering.catch(() => {});
    const hosts = [...this.all.values(), ...this.#formerCopies.values()].filter(
      ({ id }) => id !== rootId,
    );
    await Promise.all(hosts.map(({ db }) => db.close()));
  }

  get #own(): Shard[] {
    const { mapCache, self } = this.#engine;
    return mapCache.map.shards.filter(({ voters }) => voters.some(({ id }) => id === self));
  }

  /** Runs `work` for one shard, so that its failure does not delay the others. */
  async #guarded(shard: Shard, work: () => Promise<unknown>): Promise<void> {
    const { environment } = this.#engine;
    const failedAtMs = this.#failures.get(shard.id)?.atMs ?? Number.NEGATIVE_INFINITY;
    if (environment.steadyMs() - failedAtMs < reopenAfterMs) return;
    await this.#engine.problems.watch(`keeping ${shard.name}`, () =>
      work().catch((error: unknown) => {
        if (!this.all.has(shard.id))
          this.#failures.set(shard.id, {
            atMs: environment.steadyMs(),
            message: error instanceof DamagedError ? error.detail : messageOf(error),
          });
        throw error;
      }),
    );
  }

  async #open({ id }: Shard): Promise<ShardHost | undefined> {
    const db = this.#stored.has(id) && !this.all.has(id) && (await this.#storage.open(id));
    return db ? this.#add(id, db) : this.all.get(id);
  }

  async #openFormerCopy({ id }: Shard): Promise<void> {
    const db = await this.#storage.open(id);
    if (db)
      this.#formerCopies.set(
        id,
        Object.assign(new ShardHost(id, this.#engine.self, db, () => {}), { isDraining: true }),
      );
  }

  #add(id: ShardId, db: Database): ShardHost {
    const host = new ShardHost(id, this.#engine.self, db, (one) => this.#engine.notePublished(one));
    this.all.set(id, host);
    this.#stored.add(id);
    this.review();
    return host;
  }

  async #drop(id: ShardId, keepsStore: boolean): Promise<void> {
    await this.gatherRejections();
    const formerCopy = this.#formerCopies.get(id);
    const host = this.all.get(id) ?? formerCopy;
    this.all.delete(id);
    this.#formerCopies.delete(id);
    await this.#gathering.catch(() => {});
    await host?.db.close();
    // A former identity's copy may have writes that were never forwarded, so it is kept.
    if (!keepsStore && !formerCopy) await this.#storage.remove(id);
    this.#stored.delete(id);
  }

  async #reconcileOne(shard: Shard): Promise<void> {
    const { id, space, voters } = shard;
    let host = await this.#open(shard);
    if (shard.lost) return;
    if (host && !host.isMember && host.replica.space !== space) {
      await this.#drop(id, false);
      host = undefined;
    }
    if (space === undefined) {
      if (voters[0]?.id === this.#engine.self)
        await this.#publish(host ?? (await this.#found(shard)));
      return;
    }
    host ??= this.#add(id, await this.#storage.make(id, () => space as SpaceId));
    if (host.replica.space !== space)
      throw new ProtocolError(
        `The replica in apps/shards/${id} is of another space. Move it away.`,
      );
    if (!host.isMember) return this.#join(shard, host);
    await this.#dismissDeparted(shard, host);
    await this.#followEdition(host);
  }

  /** Whoever has yet to announce the root's edition cannot sync anyway, so the shard need not wait for it. */
  async #followEdition({ replica }: ShardHost): Promise<void> {
    const { edition } = this.#engine.root.replica;
    if (replica.edition >= edition || replica.hasOwnPending) return;
    // It is tried again until enough of the voters have announced it.
    await replica
      .upgrade({ edition, leaveBehind: (lagging) => lagging })
      .catch((error: unknown) => {
        if (!(error instanceof RejectedError)) throw error;
      });
  }

  async #found({ id, voters }: Shard): Promise<ShardHost> {
    let genesis!: Genesis;
    const db = await this.#storage.make(id, (publicKey) => {
      const founder = { name: voters[0]?.name ?? '', weight: 1, publicKey };
      genesis = makeGenesis(
        { ...founder, rule: 'resilient', edition: this.#engine.root.replica.edition },
        this.#engine.environment,
      );
      return spaceIdOf(genesis);
    });
    const host = this.#add(id, db);
    await db.replica.found(genesis);
    return host;
  }

  /** A shard begins with every key closed. */
  async #publish(host: ShardHost): Promise<void> {
    const closing = withLockSteps([{ gate: 'set', closed: [allData], frozen: [] }], [], {
      id: `${stepIdPrefix}first`,
    });
    await host.record([closing]);
    const { space } = host.replica;
    await this.#engine.proposeMap((map) =>
      shardOf(map, host.id)?.space ? undefined : withShard(map, host.id, { space }),
    );
  }

  async #join(shard: Shard, host: ShardHost): Promise<void> {
    const { mesh, dispatcher, links, self } = this.#engine;
    if (links.isSyncing(host)) return;
    const input = { shard: shard.id, publicKey: host.replica.signer.publicKey };
    for (const { id } of shard.voters) {
      if (id === self || mesh.hopsTo(id) === undefined) continue;
      try {
        await this.#engine.during(undefined, (deadline) =>
          dispatcher.clientFor(id).call('admit', input, deadline),
        );
        return void (await links.sessionWith(host, id));
      } catch (error) {
        if (!(error instanceof UnreachableError)) throw error;
      }
    }
  }

  /** A member that the root has removed can no longer vote here, so it must not count. */
  async #dismissDeparted({ voters }: Shard, host: ShardHost): Promise<void> {
    const { replica } = this.#engine.root;
    const departed = voters.filter(({ id }) => replica.departureOf(id as FeedId));
    if (departed.length === 0 || host.replica.hasOwnPending) return;
    const { members } = await host.db.members.list();
    const name = departed.find((one) => members.some((member) => member.name === one.name))?.name;
    if (name !== undefined) await host.db.members.remove(name).catch(() => {});
  }
}
