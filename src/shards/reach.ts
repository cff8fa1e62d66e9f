// Finds a replica of a shard to ask, and keeps trying for as long as the caller can wait.

import { BoundError, ClosedError, UnreachableError } from '../base/errors.ts';
import { listed } from '../base/words.ts';
import type { ShardContext } from './context.ts';
import { GivenUp, Moved, type Port } from './hosting/port.ts';
import { shardLimits } from './limits.ts';
import { describeShard, rootId, type Shard, type ShardId } from './map/map.ts';
import { Patience } from './patience.ts';
import { batching } from './wire/batching.ts';
import { callsService, MemberClient } from './wire/calls.ts';
import { RemoteHost } from './wire/remote-host.ts';

interface Dependencies extends ShardContext {
  readonly locator: { correct(shard: ShardId, moved: Moved, patience: Patience): Promise<boolean> };
}

/** Long enough for a connection that is just being made. */
const giveUpOnNoWayMs = 3_000;

const capital = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** Not even one of its members can be reached. */
export class NoWay extends UnreachableError {
  /** `remark` is about this member's own copy. */
  constructor(shard: Shard, remark = '') {
    const names = listed(
      shard.voters.map(({ name }) => name),
      'or',
    );
    super(
      shard.lost
        ? `${capital(describeShard(shard))} has been given up, and its keys have no new owner yet. See \`quorate shard list\`.`
        : `${capital(describeShard(shard))} cannot be reached. ${remark || `Connect this member to ${names}, directly or through members that are connected now, as with \`quorate serve --peer\`.`}`,
    );
  }
}

function tooSlow(shard: Shard, what: string, seconds: string): BoundError {
  const error = new BoundError(`${capital(describeShard(shard))} ${what} within ${seconds}.`);
  return Object.assign(error, { needs: shard.voters.map(({ name }) => name) });
}

export class Reach {
  readonly #engine: Dependencies;
  readonly #clients = new Map<string, MemberClient>();
  /** Staying with one replica lets a member read its own tentative writes. */
  readonly #favourites = new Map<ShardId, string>();

  constructor(engine: Dependencies) {
    this.#engine = engine;
  }

  clientFor(member: string): MemberClient {
    let client = this.#clients.get(member);
    if (!client?.isOpen)
      client = new MemberClient(
        batching(this.#engine.tunnels.dial(member, callsService), this.#engine.environment),
      );
    this.#clients.set(member, client);
    return client;
  }

  /** Undefined if that member is out of reach, or is this one and lacks the shard. */
  portAt(shard: Shard, member: string): Port | undefined {
    const engine = this.#engine;
    if (member === engine.self) return engine.hosts.copyOf(shard.id);
    if (engine.mesh.hopsTo(member) === undefined) return undefined;
    return new RemoteHost(shard.id, member, this.clientFor(member), {
      later: (work, timeoutMs) =>
        Patience.during(engine, timeoutMs, undefined, (patience) => {
          patience.blame = (seconds) => tooSlow(shard, 'did not answer', seconds);
          return work(patience).catch((error: unknown) => {
            if (!(error instanceof UnreachableError)) throw error;
            throw new UnreachableError(
              `The connection to ${describeShard(shard)} was lost. Read the keys again.`,
            );
          });
        }),
    });
  }

  /** One try, at one replica. */
  async attempt<T>(id: ShardId, patience: Patience, work: (port: Port) => Promise<T>): Promise<T> {
    const shard = this.#engine.atlas.shard(id);
    if (shard === undefined) throw new UnreachableError('That shard has been wound up.');
    const port = shard.lost ? undefined : this.#choose(shard, patience);
    if (port === undefined) {
      patience.blame = () => new NoWay(shard, this.#engine.hosts.remarkOn(id));
      throw new NoWay(shard, this.#engine.hosts.remarkOn(id));
    }
    patience.blame = (seconds) =>
      tooSlow(
        shard,
        'could not finish that, for want of a quorum or of a key that is held,',
        seconds,
      );
    try {
      const result = await work(port);
      if (port.member !== this.#engine.self) this.#favourites.set(id, port.member);
      return result;
    } catch (cause) {
      // A replica here closes when its shard is wound up.
      const isDropped =
        cause instanceof ClosedError && id !== rootId && !this.#engine.closing.aborted;
      const error = isDropped ? new UnreachableError('That shard has been wound up.') : cause;
      if (error instanceof Moved) {
        patience.blame = (seconds) =>
          tooSlow(shard, 'did not finish handing those keys over', seconds);
        if (!error.isFrozen && (await this.#engine.locator.correct(id, error, patience)))
          throw error;
      } else if (error instanceof UnreachableError)
        patience.blame = () => new NoWay(shard, this.#engine.hosts.remarkOn(id));
      else throw error;
      patience.tried.add(`${id} ${port.member}`);
      throw error;
    }
  }

  /** Runs `work` again whenever a shard turns it away, or the way to one breaks. */
  async insist<T>(patience: Patience, work: () => Promise<T>): Promise<T> {
    const { environment, atlas } = this.#engine;
    for (let noWaySinceMs: number | undefined; ; ) {
      const { epoch } = atlas;
      try {
        return await work();
      } catch (error) {
        if (
          !(error instanceof UnreachableError || error instanceof Moved || error instanceof GivenUp)
        )
          throw error;
        noWaySinceMs =
          error instanceof NoWay ? (noWaySinceMs ?? environment.steadyMs()) : undefined;
        if (environment.steadyMs() - (noWaySinceMs ?? Number.NaN) > giveUpOnNoWayMs) throw error;
      }
      if (atlas.epoch === epoch) await patience.pause();
    }
  }

  /** For a write or a read that only this shard can take. */
  on<T>(id: ShardId, patience: Patience, work: (port: Port) => Promise<T>): Promise<T> {
    return this.insist(patience, () => this.attempt(id, patience, work));
  }

  #choose(shard: Shard, { tried }: Patience): Port | undefined {
    const { self, mesh, hosts, tunnels } = this.#engine;
    const local = hosts.joined(shard.id);
    if (shard.id === rootId || (local && !tried.has(`${shard.id} ${self}`))) return local;
    const favourite = this.#favourites.get(shard.id);
    const distance = (id: string): number =>
      tunnels.silent.has(id)
        ? shardLimits.maxHops + 1
        : id === favourite
          ? 0
          : (mesh.hopsTo(id) ?? 0);
    // Members start at different voters, which spreads their load.
    const start = Number.parseInt(self.slice(0, 4), 16) % shard.voters.length;
    const inReach = [...shard.voters.slice(start), ...shard.voters.slice(0, start)]
      .map(({ id }) => id)
      .filter((id) => id !== self && mesh.hopsTo(id) !== undefined)
      .sort((a, b) => distance(a) - distance(b));
    const untried = inReach.find((id) => !tried.has(`${shard.id} ${id}`));
    if (untried !== undefined) return this.portAt(shard, untried);
    for (const { id } of shard.voters) tried.delete(`${shard.id} ${id}`);
    return local ?? (inReach[0] === undefined ? undefined : this.portAt(shard, inReach[0]));
  }
}
