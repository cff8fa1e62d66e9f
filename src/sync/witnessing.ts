// What the end that has the data does for a witness.
import type { CancelTimer } from '../base/environment.ts';
import type { FeedId, Position } from '../consensus/ids.ts';
import type { Replica } from '../replica/replica.ts';
import { heldBy } from './acquaintances.ts';

const tellEveryMs = 1_000;

/** The first block of each feed that some voter may lack. A witness needs those, to hand a commit on. */
export async function lackedByVoters(replica: Replica): Promise<(feed: FeedId) => number> {
  const voters = await replica.inspect(({ ledger }) => ledger.quorums.voters as FeedId[]);
  const others = voters.filter((voter) => voter !== replica.self && !replica.isWitness(voter));
  const held = await Promise.all(others.map((voter) => heldBy(replica, voter)));
  return (feed) => 1 + Math.min(...held.map((vector) => vector.get(feed) ?? 0));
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
