import type { Block } from '../../consensus/block.ts';
import type { FeedId } from '../../consensus/ids.ts';
import type { Span } from '../../replica/rows.ts';

/** Which blocks some parcels hold between them. */
export class Coverage {
  /** In order, with a gap between any two. */
  readonly #byFeed = new Map<FeedId, Span[]>();

  constructor(spans: Iterable<Span> = []) {
    this.add(spans);
  }

  static of(blocks: readonly Block[]): Coverage {
    return new Coverage(blocks.map(({ feed, seq }) => ({ feed, after: seq - 1, through: seq })));
  }

  get spans(): Span[] {
    return [...this.#byFeed.values()].flat();
  }

  add(spans: Iterable<Span>): void {
    for (let { feed, after, through } of spans) {
      const apart: Span[] = [];
      for (const other of this.#byFeed.get(feed) ?? []) {
        if (other.through < after || other.after > through) apart.push(other);
        else [after, through] = [Math.min(after, other.after), Math.max(through, other.through)];
      }
      apart.push({ feed, after, through });
      this.#byFeed.set(
        feed,
        apart.sort((a, b) => a.after - b.after),
      );
    }
  }

  /** The parts of these spans that it lacks. */
  gapsIn(spans: readonly Span[]): Span[] {
    return spans.flatMap(({ feed, after, through }) => {
      const gaps: Span[] = [];
      let from = after;
      for (const held of this.#byFeed.get(feed) ?? []) {
        gaps.push({ feed, after: from, through: Math.min(through, held.after) });
        from = Math.max(from, held.through);
      }
      return [...gaps, { feed, after: from, through }].filter((gap) => gap.after < gap.through);
    });
  }

  covers(spans: readonly Span[]): boolean {
    return this.gapsIn(spans).length === 0;
  }
}
