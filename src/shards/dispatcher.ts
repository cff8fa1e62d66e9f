// Finds a replica of a shard to ask, and keeps trying for as long as the caller can wait.

import { BoundError, ClosedError, UnreachableError } from '../base/errors.ts';
import { listed } from '../base/words.ts';
import type { ShardContext } from './context.ts';
import { Deadline } from './deadline.ts';
import { GivenUp, Moved, type ShardEndpoint } from './hosting/endpoint.ts';
import { shardLimits } from './limits.ts';
import { describeShard, rootId, type Shard, type ShardId } from './map/map.ts';
import { batching } from './wire/batching.ts';
import { callsService, MemberClient } from './wire/calls.ts';
import { RemoteShardHost } from './wire/remote-host.ts';

interface Dependencies extends ShardContext {
  readonly locator: { correct(shard: ShardId, moved: Moved, deadline: Deadline): Promise<boolean> };
}

/** How long to retry a shard with no reachable voter: enough for a connection that is still being made. */
const giveUpOnUnreachableMs = 3_000;

const capital = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** No voter of the shard can be reached. */
export class ShardUnreachableError extends UnreachableError {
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

export class Dispatcher {
  readonly #engine: Dependencies;
  readonly #clients = new Map<string, MemberClient>();
  /** Staying with one replica lets a member read its own tentative writes. */
  readonly #preferred = new Map<ShardId, string>();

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
  endpointAt(shard: Shard, member: string): ShardEndpoint | undefined {
    const engine = this.#engine;
    if (member === engine.self) return engine.hosts.copyOf(shard.id);
    if (engine.mesh.hopsTo(member) === undefined) return undefined;
    return new RemoteShardHost(shard.id, member, this.clientFor(member), {
      later: (work, timeoutMs) =>
        Deadline.during(engine, timeoutMs, undefined, (deadline) => {
          deadline.timeoutError = (seconds) => tooSlow(shard, 'did not answer', seconds);
          return work(deadline).catch((error: unknown) => {
            if (!(error instanceof UnreachableError)) throw error;
            throw new UnreachableError(
              `The connection to ${describeShard(shard)} was lost. Read the keys again.`,
            );
          });
        }),
    });
  }

  /** Runs `work` once, at the best replica of the shard that this call has not yet tried. */
  async attempt<T>(
    id: ShardId,
    deadline: Deadline,
    work: (endpoint: ShardEndpoint) => Promise<T>,
  ): Promise<T> {
    const shard = this.#engine.mapCache.shard(id);
    if (shard === undefined) throw new UnreachableError('That shard has been wound up.');
    const endpoint = shard.lost ? undefined : this.#choose(shard, deadline);
    if (endpoint === undefined) {
      deadline.timeoutError = () =>
        new ShardUnreachableError(shard, this.#engine.hosts.remarkOn(id));
      throw new ShardUnreachableError(shard, this.#engine.hosts.remarkOn(id));
    }
    deadline.timeoutError = (seconds) =>
      tooSlow(
        shard,
        'could not finish that, for want of a quorum or of a key that is held,',
        seconds,
      );
    try {
      const result = await work(endpoint);
      if (endpoint.member !== this.#engine.self) this.#preferred.set(id, endpoint.member);
      return result;
    } catch (cause) {
      // A replica here closes when its shard is wound up.
      const isDropped =
        cause instanceof ClosedError && id !== rootId && !this.#engine.closing.aborted;
      const error = isDropped ? new UnreachableError('That shard has been wound up.') : cause;
      if (error instanceof Moved) {
        deadline.timeoutError = (seconds) =>
          tooSlow(shard, 'did not finish handing those keys over', seconds);
        if (!error.isFrozen && (await this.#engine.locator.correct(id, error, deadline)))
          throw error;
      } else if (error instanceof UnreachableError)
        deadline.timeoutError = () =>
          new ShardUnreachableError(shard, this.#engine.hosts.remarkOn(id));
      else throw error;
      deadline.tried.add(`${id} ${endpoint.member}`);
      throw error;
    }
  }

  /** Makes one fresh read, which succeeds only if a quorum of the shard answers. */
  async confirmQuorum(id: ShardId, deadline: Deadline): Promise<void> {
    const view = await this.attempt(id, deadline, (one) => one.open({ view: 'fresh' }, deadline));
    view.release();
  }

  /** Runs `work` again, until the deadline, whenever its keys have moved, its lock is lost or a replica is unreachable. */
  async retrying<T>(deadline: Deadline, work: () => Promise<T>): Promise<T> {
    const { environment, mapCache } = this.#engine;
    for (let unreachableSinceMs: number | undefined; ; ) {
      const { epoch } = mapCache;
      try {
        return await work();
      } catch (error) {
        if (
          !(error instanceof UnreachableError || error instanceof Moved || error instanceof GivenUp)
        )
          throw error;
        unreachableSinceMs =
          error instanceof ShardUnreachableError
            ? (unreachableSinceMs ?? environment.steadyMs())
            : undefined;
        if (environment.steadyMs() - (unreachableSinceMs ?? Number.NaN) > giveUpOnUnreachableMs)
          throw error;
      }
      if (mapCache.epoch === epoch) await deadline.pause();
    }
  }

  /** Runs `work` on this shard, with retries. */
  on<T>(
    id: ShardId,
    deadline: Deadline,
    work: (endpoint: ShardEndpoint) => Promise<T>,
  ): Promise<T> {
    return this.retrying(deadline, () => this.attempt(id, deadline, work));
  }

  #choose(shard: Shard, { tried }: Deadline): ShardEndpoint | undefined {
    const { self, mesh, hosts, tunnels } = this.#engine;
    const local = hosts.joined(shard.id);
    if (shard.id === rootId || (local && !tried.has(`${shard.id} ${self}`))) return local;
    const preferred = this.#preferred.get(shard.id);
    const distance = (id: string): number =>
      tunnels.silent.has(id)
        ? shardLimits.maxHops + 1
        : id === preferred
          ? 0
          : (mesh.hopsTo(id) ?? 0);
    // Members start at different voters, which spreads their load.
    const start = Number.parseInt(self.slice(0, 4), 16) % shard.voters.length;
    const inReach = [...shard.voters.slice(start), ...shard.voters.slice(0, start)]
      .map(({ id }) => id)
      .filter((id) => id !== self && mesh.hopsTo(id) !== undefined)
      .sort((a, b) => distance(a) - distance(b));
    const untried = inReach.find((id) => !tried.has(`${shard.id} ${id}`));
    if (untried !== undefined) return this.endpointAt(shard, untried);
    for (const { id } of shard.voters) tried.delete(`${shard.id} ${id}`);
    return local ?? (inReach[0] === undefined ? undefined : this.endpointAt(shard, inReach[0]));
  }
}
