// What a member does for another that lacks one of its shards. `remote-host.ts` is the other end.

import { BacklogError, ClosedError, UnreachableError } from '../../base/errors.ts';
import { type KeyRange, keyAfter, type Row, type Scan } from '../../base/range.ts';
import { type Deferred, deferred } from '../../base/waiting.ts';
import type { SentOutcome } from '../../machine/reasons.ts';
import { sendOutcome } from '../../machine/reasons.ts';
import { decodeTransaction } from '../../machine/transaction-codec.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import type { Deadline } from '../deadline.ts';
import type { News, ShardView, ViewRequest } from '../hosting/endpoint.ts';
import { lostTrack } from '../hosting/following.ts';
import type { ShardHost } from '../hosting/host.ts';
import { shardLimits } from '../limits.ts';
import type { ShardId } from '../map/map.ts';
import type { Handlers } from './calls.ts';

const maxWatchBytes = 32 << 20;
const maxPageBytes = 4 << 20;

export interface Opened extends Pick<ShardView, 'token' | 'isHeld'> {
  /** The view's `closedRanges`, under the name that they have on the wire. */
  readonly gates: ShardView['closedRanges'];
  /** Absent if only one key was wanted: then `row` has it, and no view stays open. */
  readonly handle?: number;
  readonly row?: Row;
}

export interface Receipt {
  readonly id: string;
  readonly outcome?: SentOutcome;
  readonly token?: string;
}

const receiptOf = ({ id, outcome }: TrackedWrite, token?: string): Receipt => ({
  id,
  outcome: outcome && sendOutcome(outcome),
  token,
});

/** Buffers a watch's changes until the other member polls for them. */
class WatchBuffer {
  stop: () => void = () => {};
  #news: News[] = [];
  #bytes = 0;
  #failure: Error | undefined;
  #filled: Deferred<void> = deferred();

  onNews(news: News): void {
    if ('changes' in news) {
      if (news.changes.length === 0) return;
      for (const { key, value } of news.changes)
        this.#bytes += 100 + key.length + (value?.length ?? 0);
    }
    if (this.#bytes > maxWatchBytes) this.onEnd(lostTrack());
    else this.#news.push(news);
    this.#filled.resolve();
  }

  onEnd(error: Error): void {
    this.#failure = error;
    this.stop();
    this.#filled.resolve();
  }

  async take(deadline: Deadline): Promise<News[]> {
    await deadline.wait(this.#filled.promise);
    if (this.#news.length === 0 && this.#failure) throw this.#failure;
    if (!this.#failure) this.#filled = deferred();
    this.#bytes = 0;
    return this.#news.splice(0);
  }

  release(): void {
    this.onEnd(new ClosedError('The watch has ended.'));
  }
}

/** The handlers for one link. Call `end` when the link ends, to release its views and watches. */
export function serveHosts(hostOf: (shard: ShardId) => ShardHost | undefined): {
  handlers: Handlers;
  end(): void;
} {
  const handles = new Map<number, ShardView | WatchBuffer>();
  let [count, hasEnded] = [0, false];
  const keep = (held: ShardView | WatchBuffer): number => {
    if (hasEnded || handles.size >= shardLimits.maxHandles) {
      held.release();
      throw new BacklogError('Too many lists and watches are open on another member. Close some.');
    }
    handles.set(++count, held);
    return count;
  };
  const kept = <T>(handle: number): T => {
    if (handles.has(handle)) return handles.get(handle) as T;
    throw new ClosedError('The view has been closed.');
  };
  const on =
    <Input>(work: (host: ShardHost, input: Input, deadline: Deadline) => unknown) =>
    (input: Input & { shard: ShardId }, deadline: Deadline): unknown => {
      const host = hostOf(input.shard);
      if (host?.isMember) return work(host, input, deadline);
      throw new UnreachableError('That member does not have the shard.');
    };
  const decoded = (all: Uint8Array[]): ReturnType<typeof decodeTransaction>[] =>
    all.map((bytes) => decodeTransaction(bytes));

  const handlers: Handlers = {
    open: on<ViewRequest>(async (host, request, deadline): Promise<Opened> => {
      const view = await host.open(request, deadline);
      const { closedRanges: gates, token, isHeld } = view;
      const { extent } = request;
      if (!extent || extent.lt !== keyAfter(extent.gte))
        return { gates, token, isHeld, handle: keep(view) };
      try {
        return { gates, token, isHeld, row: await view.find(extent.gte) };
      } finally {
        view.release();
      }
    }),
    get: ({ handle, key }: { handle: number; key: string }) => kept<ShardView>(handle).find(key),
    async page({ handle, scan, limit }: { handle: number; scan: Scan; limit: number }) {
      let bytes = 0;
      return (await kept<ShardView>(handle).page(scan, limit)).filter(([key, value]) => {
        const hasRoom = bytes < maxPageBytes;
        bytes += 6 * key.length + value.length;
        return hasRoom;
      });
    },
    release(handle: number) {
      handles.get(handle)?.release();
      handles.delete(handle);
    },
    submit: on<{ bytes: Uint8Array; token?: string; isRepeat?: boolean }>(
      async (host, { bytes, ...options }, deadline) => {
        const { tracked, token } = await host.submit(decodeTransaction(bytes), options, deadline);
        return receiptOf(tracked, token);
      },
    ),
    record: on<{ all: Uint8Array[] }>((host, { all }) => host.record(decoded(all))),
    decide: on<{ all: Uint8Array[] }>((host, { all }, deadline) =>
      host.decide(decoded(all), deadline).then((outcomes) => outcomes.map(sendOutcome)),
    ),
    find: on<{ id: string; waits?: boolean }>(async (host, { id, waits }, deadline) => {
      const tracked = await host.find(id);
      if (waits && tracked) await deadline.wait(tracked.final);
      return tracked && receiptOf(tracked);
    }),
    flush: on<{ token: string }>((host, { token }, deadline) => host.flush(token, deadline)),
    async watch(input: { shard: ShardId; range: KeyRange }, deadline: Deadline) {
      const buffer = new WatchBuffer();
      const start = on((host) => host.watch(input.range, buffer));
      buffer.stop = (await start(input, deadline)) as () => void;
      return { handle: keep(buffer) };
    },
    news: (handle: number, deadline: Deadline) => kept<WatchBuffer>(handle).take(deadline),
    describe: on((host) => host.describe()),
  };
  return {
    handlers,
    end() {
      hasEnded = true;
      for (const held of handles.values()) held.release();
    },
  };
}
