// The workers that jobs may move to or from: the overlay's neighbours, and any that wrote lately.
import type { Standing } from './moves.ts';
import type { Matchmaker, Post, WorkerId } from './types.ts';

const maxHeard = 64;

export class Peers {
  readonly #post: Post;
  readonly #matchmaker: Matchmaker;
  readonly #trustMs: number;
  /** Oldest first. */
  readonly #heard = new Map<WorkerId, { readonly standing: Standing; readonly atMs: number }>();

  /** For `trustMs`, a worker's own word counts for more than the overlay's. */
  constructor(post: Post, matchmaker: Matchmaker, trustMs: number) {
    this.#post = post;
    this.#matchmaker = matchmaker;
    this.#trustMs = trustMs;
  }

  note(standing: Standing): void {
    this.#heard.delete(standing.profile.id);
    this.#heard.set(standing.profile.id, { standing, atMs: this.#post.environment.steadyMs() });
    this.#prune();
  }

  except(excluded: ReadonlySet<WorkerId>): Standing[] {
    this.#prune();
    const unheard = this.#matchmaker
      .neighbours()
      .filter(({ profile }) => !this.#heard.has(profile.id));
    return [...unheard, ...[...this.#heard.values()].map(({ standing }) => standing)].filter(
      ({ profile: { id } }) =>
        id !== this.#post.self && !excluded.has(id) && this.#post.isReachable(id),
    );
  }

  #prune(): void {
    const oldestMs = this.#post.environment.steadyMs() - this.#trustMs;
    for (const [id, { atMs }] of this.#heard) {
      if (atMs > oldestMs && this.#heard.size <= maxHeard) return;
      this.#heard.delete(id);
    }
  }
}
