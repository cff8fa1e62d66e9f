import { ProtocolError } from '../../base/errors.ts';
import type { Position } from '../../consensus/ids.ts';
import type { Loop } from '../loop.ts';
import { checkForForks, checkSnapshot } from './check.ts';
import { installSnapshot } from './install.ts';
import { type PageSource, type Stage, stagedRows, stageSnapshot } from './staging.ts';

export interface SnapshotOffer {
  readonly slot: number;
  /** How far the sender has dropped each feed. */
  readonly dropped: readonly Position[];
}

type OnHead = (head: Position) => void;

/** Fetches, checks and installs snapshots. There is one staging area, so they take turns. */
export class SnapshotReceiver {
  readonly #loop: Loop;
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(loop: Loop) {
    this.#loop = loop;
  }

  take(offer: SnapshotOffer, source: PageSource, onHead?: OnHead): Promise<void> {
    const turn = this.#lastTurn.then(() => this.#take(offer, source, onHead));
    this.#lastTurn = turn.catch(() => {});
    return turn;
  }

  async #take(
    { slot, dropped }: SnapshotOffer,
    source: PageSource,
    onHead?: OnHead,
  ): Promise<void> {
    const loop = this.#loop;
    const { log } = loop.published;
    const { space, self } = loop.ledger;
    const { retention } = loop.parts;
    // Another peer may have brought the blocks while this one waited its turn.
    if (log.heads.size > 0 && dropped.every((position) => log.holds(position))) return;
    const wantsState = await loop.inspect(({ ledger }) => {
      ledger.throwIfHalted();
      return slot > ledger.decidedSlot || ledger.feeds.clock === 0;
    });
    await stageSnapshot(stageIn(loop), source, {
      pageBytes: retention.pageBytes,
      wantsState: wantsState && !loop.ledger.isWitness,
      self,
    });
    await loop.rewrite(async (store) => {
      loop.ledger.throwIfHalted();
      const staged = stagedRows(store);
      const theirs = await checkSnapshot(staged, space, self, loop.ledger.software);
      if (theirs.decidedSlot !== slot)
        throw new ProtocolError('Malformed snapshot: it is not the one that was offered.');
      await checkForForks(staged, theirs, store, retention);
      for (const head of theirs.feeds.all) onHead?.(head);
      return installSnapshot(store, self, {
        isWitness: loop.ledger.isWitness || theirs.roleOf(self) === 'witness',
      });
    });
  }
}

function stageIn(loop: Loop): Stage {
  return {
    async read(reader) {
      loop.throwIfClosed();
      const view = loop.published.view.retain();
      return reader(view.committed).finally(() => view.release());
    },
    write: (batch) =>
      loop.update(({ draft }) => {
        for (const [key, value] of batch) draft.set(key, value);
      }),
  };
}
