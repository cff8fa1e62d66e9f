// The workers that jobs may move to or from: the overlay's neighbours, and any that wrote lately.
import type { QueueReport } from './moves.ts';
import type { Matchmaker, Transport, WorkerId } from './types.ts';

const maxHeard = 64;

export class Peers {
  readonly #transport: Transport;
  readonly #matchmaker: Matchmaker;
  readonly #trustMs: number;
  /** Oldest first. */
  readonly #heard = new Map<WorkerId, { readonly report: QueueReport; readonly atMs: number }>();

  /** For `trustMs`, a worker's own report overrides what the overlay says of it. */
  constructor(transport: Transport, matchmaker: Matchmaker, trustMs: number) {
    this.#transport = transport;
    this.#matchmaker = matchmaker;
    this.#trustMs = trustMs;
  }

  note(report: QueueReport): void {
    this.#heard.delete(report.profile.id);
    this.#heard.set(report.profile.id, { report, atMs: this.#transport.environment.steadyMs() });
    this.#prune();
  }

  except(excluded: ReadonlySet<WorkerId>): QueueReport[] {
    this.#prune();
    const unheard = this.#matchmaker
      .neighbours()
      .filter(({ profile }) => !this.#heard.has(profile.id));
    return [...unheard, ...[...this.#heard.values()].map(({ report }) => report)].filter(
      ({ profile: { id } }) =>
        id !== this.#transport.self && !excluded.has(id) && this.#transport.isReachable(id),
    );
  }

  #prune(): void {
    const oldestMs = this.#transport.environment.steadyMs() - this.#trustMs;
    for (const [id, { atMs }] of this.#heard) {
      if (atMs > oldestMs && this.#heard.size <= maxHeard) return;
      this.#heard.delete(id);
    }
  }
}
