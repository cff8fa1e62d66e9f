import type { ByteString } from '../../base/bytes.ts';
import { Queue } from '../../base/queue.ts';
import { after, type Weight, weightless } from './weights.ts';

export interface Unseen extends Weight {
  readonly seq: number;
  /** Where it is stored, if it is. */
  readonly row?: ByteString;
}

/** One member's writes under one bound, oldest first, for as long as some reader may lack them. */
export class Tally {
  #writes = new Queue<Unseen>();
  /** Caches, for each block that a reader has seen up to, the sum of the later writes and how many were summed. */
  readonly #sums = new Map<number, { usage: Weight; count: number }>();

  get length(): number {
    return this.#writes.length;
  }

  get lastSeq(): number {
    return this.#writes.at(-1)?.seq ?? 0;
  }

  add(write: Unseen): void {
    this.#writes.push(write);
  }

  usageBeyond(seen: number): Weight {
    let { usage, count } = this.#sums.get(seen) ?? { usage: weightless, count: 0 };
    for (let write = this.#writes.at(count); write; write = this.#writes.at(++count))
      if (write.seq > seen) usage = after(usage, write);
    if (this.#sums.size > 64) this.#sums.clear();
    this.#sums.set(seen, { usage, count });
    return usage;
  }

  /** Gives the rows that are no longer needed. */
  dropThrough(seen: number): ByteString[] {
    const rows: ByteString[] = [];
    for (let first = this.#writes.at(0); first && first.seq <= seen; first = this.#writes.at(0)) {
      if (first.row !== undefined) rows.push(first.row);
      this.#writes.shift();
      this.#sums.clear();
    }
    return rows;
  }

  /** Forgets the writes after this block, whose flush has failed. */
  dropBeyond(seq: number): void {
    const all = [...this.#writes];
    this.#writes = new Queue();
    for (const write of all) if (write.seq <= seq) this.add(write);
    this.#sums.clear();
  }
}
