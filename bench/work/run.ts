import { running } from '../harness/running.ts';
import type { Cluster } from '../load/cluster.ts';
import { startEtcd } from '../peers/etcd/cluster.ts';
import type { Profile } from '../quorate/member.ts';
import { Space } from '../quorate/space.ts';

export interface RunSettings {
  /** From 0. */
  readonly index: number;
  readonly isQuick: boolean;
  readonly hasPeers: boolean;
  readonly profile: Profile | undefined;
}

/** The peer's side is undefined when peers are left out. */
export type Sides<Ours, Theirs = Ours> = [ours: Ours, theirs: Theirs | undefined];

/** One workload's turn in one run. */
export class Run {
  readonly settings: RunSettings;

  constructor(settings: RunSettings) {
    this.settings = settings;
  }

  /** A count or a duration, cut down for a quick run. */
  sized(full: number): number {
    return this.settings.isQuick ? Math.ceil(full / 10) : full;
  }

  /** One side at a time. They take turns to go first, from run to run. */
  async sides<O, T>(ours: () => Promise<O>, theirs: () => Promise<T>): Promise<Sides<O, T>> {
    if (!this.settings.hasPeers) return [await ours(), undefined];
    if (this.settings.index % 2 === 0) return [await ours(), await theirs()];
    const first = await theirs();
    return [await ours(), first];
  }

  /** On a new space of three connected voters. */
  onQuorate<T>(use: (space: Space) => Promise<T>): Promise<T> {
    return running(Space.connected(this.settings.profile), use);
  }

  /** The same trial on a new cluster of each. */
  onQuorateAndEtcd<T>(trial: (cluster: Cluster) => Promise<T>): Promise<Sides<T>> {
    return this.sides(
      () => this.onQuorate(trial),
      () => running(startEtcd(), trial),
    );
  }
}
