import { present } from '../../base/assert.ts';
import { at, upTo } from '../lists.ts';
import type { WriteEvent } from '../model.ts';

interface Holdings {
  /** For each writer, how many of its writes are held. */
  readonly counts: readonly number[];
  readonly total: number;
}

/** Causal gossip of writes, in which each device also learns what the others hold. */
export class Timetable {
  /** By device, the latest that it has heard of each device's holdings. */
  readonly #heard: Holdings[][];
  readonly #feeds: WriteEvent[][];
  readonly #places = new Map<WriteEvent, { inFeed: number; overall: number }>();

  constructor(devices: number) {
    const nothing = { counts: upTo(devices).fill(0), total: 0 };
    this.#heard = upTo(devices).map(() => upTo(devices).map(() => nothing));
    this.#feeds = upTo(devices).map(() => []);
  }

  add(write: WriteEvent): void {
    const { device } = write;
    const feed = at(this.#feeds, device);
    this.#places.set(write, { inFeed: feed.length, overall: this.#places.size });
    feed.push(write);
    const { counts, total } = this.#own(device);
    at(this.#heard, device)[device] = {
      counts: counts.with(device, feed.length),
      total: total + 1,
    };
  }

  /** The writes that are new to `to`, in causal order; undefined if it learned nothing at all. */
  pull(from: number, to: number): WriteEvent[] | undefined {
    const heard = at(this.#heard, to);
    let learned = false;
    for (const [device, holdings] of at(this.#heard, from).entries()) {
      if (holdings.total <= at(heard, device).total) continue;
      heard[device] = holdings;
      learned = true;
    }
    if (!learned) return undefined;

    const own = this.#own(to);
    const offered = this.#own(from).counts;
    const news = this.#feeds.flatMap((feed, writer) =>
      feed.slice(own.counts[writer], offered[writer]),
    );
    heard[to] = {
      counts: own.counts.map((count, writer) => Math.max(count, at(offered, writer))),
      total: own.total + news.length,
    };
    return news.sort((a, b) => this.#placeOf(a).overall - this.#placeOf(b).overall);
  }

  holds(device: number, write: WriteEvent): boolean {
    return this.knownHolders(device, write)(device);
  }

  /** A test for the devices that `observer` knows to hold the write. */
  knownHolders(observer: number, write: WriteEvent): (device: number) => boolean {
    const heard = at(this.#heard, observer);
    const { inFeed } = this.#placeOf(write);
    return (device) => at(at(heard, device).counts, write.device) > inFeed;
  }

  #own(device: number): Holdings {
    return at(at(this.#heard, device), device);
  }

  #placeOf(write: WriteEvent): { inFeed: number; overall: number } {
    return present(this.#places.get(write), 'the write has been added');
  }
}
