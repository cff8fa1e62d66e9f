// One watch over several shards. When keys change hands, the new owner's news waits until the old owner's has ended.

import { UnreachableError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { Queue } from '../../base/queue.ts';
import { overlapOf } from '../../base/range.ts';
import type { Follower } from '../../services/calls.ts';
import type { ShardContext } from '../context.ts';
import type { Dispatcher } from '../dispatcher.ts';
import type { News } from '../hosting/endpoint.ts';
import { lostTrack } from '../hosting/following.ts';
import type { Standing } from '../hosting/steps.ts';
import { movingIn, rootId, type ShardId } from '../map/map.ts';
import { keysOf } from '../map/tree.ts';

interface Dependencies extends ShardContext {
  readonly dispatcher: Dispatcher;
}

interface Stream {
  readonly waiting: Queue<News>;
  /** The shard's last standing that the watcher has been brought up to. Undefined until the first arrives. */
  standing: Standing | undefined;
  /** The epoch that the watch had reached. If the shard was given keys after it, changes may have been missed. */
  readonly sinceEpoch: number;
  /** The last epoch in which the shard is known to have gained some of the watched range. */
  gainedIn: number;
  stop: () => void;
}

const hasLetGo = ({ epoch, step }: Standing, inEpoch: number): boolean =>
  epoch > inEpoch || (epoch === inEpoch && step !== 'sealed');

export class MultiShardWatch {
  /** Resolves when every shard that owns some of the range is being followed, or the watch has ended. */
  readonly started: Promise<unknown>;
  readonly #engine: Dependencies;
  readonly #follower: Follower;
  readonly #streams = new Map<ShardId, Stream>();
  #epoch: number;
  #heldBack = 0;
  #isOver = false;

  /** `sinceEpoch` is given if the follower has been told of the root's changes from that epoch on. */
  constructor(
    engine: Dependencies,
    follower: Follower,
    sinceEpoch: number = Number.POSITIVE_INFINITY,
  ) {
    this.#engine = engine;
    this.#follower = follower;
    this.#epoch = sinceEpoch;
    this.started = this.review();
  }

  get isOver(): boolean {
    return this.#isOver;
  }

  /** Call it whenever the map has changed. */
  review(): Promise<unknown> {
    const { mapCache } = this.#engine;
    const { change } = mapCache.map;
    const starting = this.#owners.map((id) => this.#start(id, true));
    // Follow the new owner before it opens, so that none of its changes is missed.
    const isComing = change && overlapOf(movingIn(mapCache.map, change), [this.#follower.range]);
    if (isComing && (change.to === rootId || mapCache.shard(change.to)?.space))
      starting.push(this.#start(change.to, false));
    for (const { shard, since } of mapCache.split(this.#follower.range)) {
      const stream = this.#streams.get(shard);
      if (stream) stream.gainedIn = Math.max(stream.gainedIn, since);
    }
    this.#epoch = mapCache.map.epoch;
    return Promise.all(starting);
  }

  stop(): void {
    this.#isOver = true;
    for (const stream of this.#streams.values()) stream.stop();
    this.#streams.clear();
  }

  fail(error: Error): void {
    if (this.#isOver) return;
    this.stop();
    this.#follower.onEnd(error);
  }

  get #owners(): ShardId[] {
    return [
      ...new Set(this.#engine.mapCache.split(this.#follower.range).map(({ shard }) => shard)),
    ];
  }

  async #start(id: ShardId, isOwner: boolean): Promise<void> {
    if (this.#isOver || this.#streams.has(id)) return;
    const engine = this.#engine;
    const stream: Stream = {
      waiting: new Queue(),
      standing: undefined,
      sinceEpoch: this.#epoch,
      gainedIn: 0,
      stop: () => {},
    };
    this.#streams.set(id, stream);
    const listener = {
      onNews: (news: News): void => this.#take(id, stream, news),
      onEnd: (error: Error): void => this.#lose(id, stream, error),
    };
    const { range } = this.#follower;
    const starting = engine.during(undefined, (deadline) =>
      engine.dispatcher.on(id, deadline, (endpoint) => endpoint.watch(range, listener, deadline)),
    );
    const started = starting.then(
      (stop) => {
        stream.stop = stop;
        if (this.#streams.get(id) !== stream) stop();
      },
      (error: Error) => {
        if (this.#owners.includes(id)) this.fail(error);
        else this.#streams.delete(id);
      },
    );
    if (isOwner) await started;
  }

  #take(id: ShardId, stream: Stream, news: News): void {
    if (this.#streams.get(id) !== stream) return;
    if (stream.standing === undefined && 'standing' in news) {
      const { epoch, step } = news.standing;
      const isLate = id !== rootId || step === 'opened';
      stream.standing = news.standing;
      if (isLate && epoch > stream.sinceEpoch && step !== 'loading') this.fail(lostTrack());
    } else {
      stream.waiting.push(news);
      this.#heldBack += 'changes' in news ? news.changes.length : 0;
    }
    this.#passOn();
    if (this.#heldBack > limits.maxWatchChanges) this.fail(lostTrack());
  }

  #passOn(): void {
    for (let hasMoved = true; hasMoved; ) {
      hasMoved = false;
      for (const stream of this.#streams.values())
        for (let news = stream.waiting.at(0); news && !this.#isOver; news = stream.waiting.at(0)) {
          if ('standing' in news && this.#isEarly(news.standing)) break;
          stream.waiting.shift();
          hasMoved = true;
          if ('standing' in news) stream.standing = news.standing;
          else {
            this.#heldBack -= news.changes.length;
            this.#follower.onChanges(news.changes, this.#engine.root.replica.appliedSlot);
          }
        }
    }
  }

  #isEarly({ step, peer, epoch }: Standing): boolean {
    const former = step === 'opened' ? this.#streams.get(peer) : undefined;
    return former !== undefined && !(former.standing && hasLetGo(former.standing, epoch));
  }

  /** Whether the shard has given up the whole range. Its last standing may be about other keys, or older than a gain. */
  #hasLeftRange({ standing, gainedIn }: Stream): boolean {
    if (standing?.step !== 'left' && standing?.step !== 'cleared') return false;
    const kept = keysOf(standing.nodes ?? []);
    return standing.epoch > gainedIn && !overlapOf(kept, [this.#follower.range]);
  }

  /** Handles the end of a shard's stream. The watch survives only if that shard has given up all of the range. */
  #lose(id: ShardId, stream: Stream, error: Error): void {
    if (this.#streams.get(id) !== stream) return;
    const { mapCache, closing } = this.#engine;
    const isDone =
      !this.#owners.includes(id) && stream.waiting.length === 0 && this.#hasLeftRange(stream);
    if (closing.aborted) this.fail(closing.reason);
    else if (isDone && mapCache.map.change?.to !== id) {
      this.#streams.delete(id);
      this.#passOn();
    } else this.fail(id === rootId && !(error instanceof UnreachableError) ? error : lostTrack());
  }
}
