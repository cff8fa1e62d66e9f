// A session's part in letting a witness drop blocks: the end that has the data says what it holds.
import type { CancelTimer } from '../base/environment.ts';
import type { FeedId, Position } from '../protocol/ids.ts';
import type { Replica } from '../replica/replica.ts';

const tellEveryMs = 1_000;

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
