// Predicts round trips from those to a few landmarks, by taking the network for a tree, as Jackson does.
// His tree is kept up by all peers. This one is made when a job needs it, so an idle pool sends nothing.
import type { WorkerId } from '../types.ts';

export interface Meter {
  roundTripMs(a: WorkerId, b: WorkerId): number | undefined;
  measure(source: WorkerId, others: readonly WorkerId[]): Promise<void>;
}

const minLandmarks = 8;
const maxLandmarks = 32;

/** The jitter of a path this many times longer than the one in question would drown it. */
const maxScale = 10;

interface Landmark {
  readonly id: WorkerId;
  readonly toMs: ReadonlyMap<WorkerId, number>;
  readonly nearestMs: number;
}

export class Landmarks {
  readonly #all: Landmark[] = [];

  /**
   * Each is the worker farthest from those before it, so every site gets one before any gets two. They are
   * added until all are within `radiusMs` of one, since the workers of a site without one seem far apart.
   */
  static async survey(
    meter: Meter,
    workers: readonly WorkerId[],
    radiusMs: number,
  ): Promise<Landmarks> {
    const landmarks = new Landmarks();
    const gapsMs = new Map(workers.map((worker) => [worker, Number.POSITIVE_INFINITY]));
    for (let count = 0; count < maxLandmarks && gapsMs.size > 0; count++) {
      const [id, gapMs] = [...gapsMs].reduce((best, next) => (next[1] > best[1] ? next : best));
      if (count >= minLandmarks && gapMs <= radiusMs) break;
      gapsMs.delete(id);
      await meter.measure(id, workers);
      const toMs = new Map<WorkerId, number>();
      let nearestMs = Number.POSITIVE_INFINITY;
      for (const worker of workers) {
        const ms = meter.roundTripMs(id, worker);
        if (ms === undefined) continue;
        toMs.set(worker, ms);
        if (worker !== id) nearestMs = Math.min(nearestMs, ms);
        if (ms < (gapsMs.get(worker) ?? 0)) gapsMs.set(worker, ms);
      }
      landmarks.#all.push({ id, toMs, nearestMs });
    }
    return landmarks;
  }

  /** The paths from a root to the two, less twice the stretch that they share. Infinite if no landmark reached both. */
  predictMs(a: WorkerId, b: WorkerId): number {
    const from = ({ toMs }: Landmark, worker: WorkerId): number =>
      toMs.get(worker) ?? Number.POSITIVE_INFINITY;
    let root: Landmark | undefined;
    let viaRootMs = Number.POSITIVE_INFINITY;
    for (const landmark of this.#all) {
      const viaMs = from(landmark, a) + from(landmark, b);
      if (viaMs < viaRootMs) [root, viaRootMs] = [landmark, viaMs];
    }
    if (!root) return viaRootMs;
    // The root's own link to the network, if it is like its nearest neighbour's.
    let sharedMs = root.nearestMs / 2;
    for (const other of this.#all) {
      const spanMs = from(root, other.id);
      if (spanMs > maxScale * viaRootMs) continue;
      // What both share with the path to another landmark, they share with each other.
      const withAMs = (from(root, a) + spanMs - from(other, a)) / 2;
      const withBMs = (from(root, b) + spanMs - from(other, b)) / 2;
      sharedMs = Math.max(sharedMs, Math.min(withAMs, withBMs));
    }
    return Math.max(viaRootMs - 2 * sharedMs, Math.abs(from(root, a) - from(root, b)));
  }
}
