// No replica may hold a block without all that its author held when it wrote it. This goes by what the
// author was seen to hold, and not by what the block says that it follows.
import { demand } from './history.ts';

interface Seen {
  readonly feed: string;
  readonly seq: number;
  readonly hash: string;
}

export class CausalAudit {
  readonly #pasts = new Map<string, ReadonlyMap<string, number>>();

  /** `held` is what the machine had before these blocks, and is raised by them. */
  sawBlocks(
    machine: string,
    self: string,
    held: Map<string, number>,
    blocks: readonly Seen[],
  ): void {
    for (const { feed, seq, hash } of blocks) {
      if (feed === self) this.#pasts.set(hash, new Map(held));
      for (const [other, needed] of this.#pasts.get(hash) ?? [])
        demand(
          (held.get(other) ?? 0) >= needed,
          () =>
            `${machine} took in block ${seq} of ${feed} before block ${needed} of ${other}, which came before it`,
        );
      held.set(feed, seq);
    }
  }
}
