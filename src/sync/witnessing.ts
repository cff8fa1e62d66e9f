// What the end that has the data does for a witness.
import type { CancelTimer } from '../base/environment.ts';
import type { FeedId, Position } from '../consensus/ids.ts';
import type { Replica } from '../replica/replica.ts';
import { WitnessRetention } from '../replica/witness-log.ts';

const tellEveryMs = 1_000;

/**
 * The first block of each feed that a snapshot must carry even if it is spent, so that a witness can
 * pass a commit on. One that is made for a witness carries all that any voter lacks.
 */
export async function firstBlocksToSend(
  replica: Replica,
  { isForWitness }: { isForWitness: boolean },
): Promise<((feed: FeedId) => number) | undefined> {
  const retention = await replica.inspect(({ state }) =>
    WitnessRetention.of(state, replica.holdings),
  );
  if (retention === undefined) return undefined;
  await replica.inferHoldings(retention.peers);
  return (feed) =>
    isForWitness ? retention.firstLackedByVoter(feed) : retention.firstToKeep(feed);
}

/** Says what this replica holds, so that the witness can drop it. */
export class WitnessTeller {
  readonly #replica: Replica;
  readonly #peer: FeedId;
  readonly #send: (heads: Position[]) => void;
  #cancelTimer: CancelTimer | undefined;

  constructor(replica: Replica, peer: FeedId, send: (heads: Position[]) => void) {
    this.#replica = replica;
    this.#peer = peer;
    this.#send = send;
  }

  /** Call when the log may have grown. */
  update(): void {
    const replica = this.#replica;
    if (this.#cancelTimer || !replica.isWitness(this.#peer) || replica.isWitness()) return;
    this.#cancelTimer = replica.environment.after(tellEveryMs, () => this.hurry());
  }

  hurry(): void {
    if (this.#cancelTimer === undefined) return;
    this.close();
    this.#send([...this.#replica.log.heads.values()]);
  }

  close(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }
}
