// Keeps each shard in sync between those of its voters that can reach each other, by ordinary sessions.

import { decodeUtf8, encodeUtf8 } from '../../base/bytes.ts';
import type { FeedId } from '../../consensus/ids.ts';
import type { Link } from '../../sync/link.ts';
import { SyncSession } from '../../sync/session.ts';
import type { ShardContext } from '../context.ts';
import { rootId, type ShardId, shardOf } from '../map/map.ts';
import type { ShardHost } from './host.ts';

export const syncService = 'sync ';
const redialAfterErrorMs = 3_000;

interface Pairing {
  readonly host: ShardHost;
  readonly member: string;
  /** If both dial at once, the link of the one with the lower id stays. */
  readonly isPreferred: boolean;
  readonly link: Link;
  readonly session: Promise<SyncSession | undefined>;
  exchanged: Promise<unknown>;
}

export class Links {
  readonly #engine: ShardContext;
  readonly #pairings = new Map<string, Pairing>();
  readonly #notBeforeMs = new Map<string, number>();

  constructor(engine: ShardContext) {
    this.#engine = engine;
  }

  isSyncing(host: ShardHost): boolean {
    return [...this.#pairings.values()].some((pairing) => pairing.host === host);
  }

  reconcile(): void {
    const { hosts, mesh, self, environment } = this.#engine;
    for (const { host, member, link } of this.#pairings.values())
      if (!this.#sharesWith(host.id, member)) link.close();
    for (const host of hosts.all.values())
      for (const member of this.#otherVotersIn(host.id)) {
        const isDue =
          environment.steadyMs() >= (this.#notBeforeMs.get(`${host.id} ${member}`) ?? 0);
        if (host.isMember && self < member && mesh.hopsTo(member) && isDue)
          this.#pairingWith(host, member);
      }
  }

  sessionWith(host: ShardHost, member: string): Promise<SyncSession | undefined> {
    return this.#pairingWith(host, member).session;
  }

  answer(from: string, id: ShardId, link: Link): void {
    const host = this.#engine.hosts.joined(id);
    const isPreferred = from < this.#engine.self;
    const rival = this.#pairings.get(`${id} ${from}`);
    if (!host || !this.#sharesWith(id, from) || (rival?.isPreferred && !isPreferred)) link.close();
    else {
      rival?.link.close();
      this.#pair(host, from, link, isPreferred);
    }
  }

  /** One exchange in each shard that the two share. False if any was cut short. */
  async exchange(member: string): Promise<boolean> {
    const shared = [...this.#engine.hosts.all.values()].filter(
      (host) => this.#sharesWith(host.id, member) && (host.isMember || this.isSyncing(host)),
    );
    const results = await Promise.allSettled(
      shared.map((host) => {
        const pairing = this.#pairingWith(host, member);
        const exchange = async (): Promise<void> => (await pairing.session)?.exchange();
        pairing.exchanged = pairing.exchanged.then(exchange, exchange);
        return pairing.exchanged;
      }),
    );
    return results.every(({ status }) => status === 'fulfilled');
  }

  #otherVotersIn(id: ShardId): string[] {
    const shard = shardOf(this.#engine.mapCache.map, id);
    if (id === rootId || !shard || shard.lost) return [];
    return shard.voters.flatMap((voter) => (voter.id === this.#engine.self ? [] : voter.id));
  }

  #sharesWith(id: ShardId, member: string): boolean {
    return this.#otherVotersIn(id).includes(member);
  }

  #pairingWith(host: ShardHost, member: string): Pairing {
    const { tunnels, self } = this.#engine;
    return (
      this.#pairings.get(`${host.id} ${member}`) ??
      this.#pair(host, member, tunnels.dial(member, syncService + host.id), self < member)
    );
  }

  #pair(host: ShardHost, member: string, link: Link, isPreferred: boolean): Pairing {
    const key = `${host.id} ${member}`;
    const end = (): undefined => {
      if (this.#pairings.get(key) === pairing) this.#pairings.delete(key);
    };
    // The root's sessions have shown who the member is. Its replica of the shard has a key of its own.
    link.send(encodeUtf8(host.replica.self));
    const session = link.receive().then((peer) => {
      const begun = new SyncSession(host.db.runtime, link, decodeUtf8(peer) as FeedId);
      void begun.ended.then((error) => {
        end();
        if (error === undefined || ['PEER_UNREACHABLE', 'CLOSED'].includes(error.code)) return;
        this.#notBeforeMs.set(key, this.#engine.environment.steadyMs() + redialAfterErrorMs);
        this.#engine.problems.note(`syncing shard ${host.id}`, error);
      });
      return begun;
    }, end);
    const pairing: Pairing = {
      host,
      member,
      isPreferred,
      link,
      session,
      exchanged: Promise.resolve(),
    };
    this.#pairings.set(key, pairing);
    return pairing;
  }
}
