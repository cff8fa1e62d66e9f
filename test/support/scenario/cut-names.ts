import { present } from '../../../src/base/assert.ts';
import type { Cut } from '../../../src/consensus/cut.ts';
import {
  type CutId,
  type FeedId,
  formatWriteId,
  type WritePosition,
} from '../../../src/consensus/ids.ts';

/** Shows a cut as the names of the writes that it adds to its parent. */
export class CutNames {
  readonly #writes: (WritePosition & { name: string })[] = [];
  readonly #cuts = new Map<CutId, Cut>();

  addWrite(position: WritePosition, name: string) {
    this.#writes.push({ ...position, name });
  }

  /** A transaction's id is its name already. */
  nameOf(id: string) {
    return this.#writes.find((write) => formatWriteId(write) === id)?.name ?? id;
  }

  addCut(cut: Cut) {
    this.#cuts.set(cut.id, cut);
  }

  show(id: CutId) {
    const { parent } = present(this.#cuts.get(id), 'someone voted for the cut');
    const names = this.#writes
      .filter(({ feed, seq }) => seq > this.#reach(parent, feed) && seq <= this.#reach(id, feed))
      .map(({ name }) => name);
    return `{${names.join(', ')}}`;
  }

  /** The last block of a feed that this cut or an ancestor takes. */
  #reach(id: CutId, feed: FeedId): number {
    const cut = this.#cuts.get(id);
    if (cut === undefined) return 0;
    return cut.heads.find((head) => head.feed === feed)?.seq ?? this.#reach(cut.parent, feed);
  }
}
