import type { FeedId } from '../consensus/ids.ts';
import type { Replica } from '../replica/replica.ts';
import { isBetterKey, mayShare } from '../replica/space-key.ts';
import type { SpaceKey } from '../replica/space-key-codec.ts';

/** Passes the space's key between two members, so that one can open parcels from those who have not heard of it. */
export class KeySharing {
  readonly #replica: Replica;
  readonly #peer: FeedId;
  readonly #send: (key: SpaceKey) => void;
  #told: SpaceKey | undefined;
  #offered: SpaceKey | undefined;

  constructor(replica: Replica, peer: FeedId, send: (key: SpaceKey) => void) {
    this.#replica = replica;
    this.#peer = peer;
    this.#send = send;
  }

  take(key: SpaceKey): void {
    this.#offered = key;
  }

  /** Call once the peer's news is in, as the era depends on it. Undefined if there is nothing to do. */
  update(): Promise<void> | undefined {
    const replica = this.#replica;
    const [offered, held] = [this.#offered, replica.spaceKey];
    this.#offered = undefined;
    if (offered && isBetterKey(offered, held))
      return replica.adoptKey(offered, this.#peer).then(() => this.update());
    if (held === this.#told) return undefined;
    this.#told = held;
    return replica.inspect(({ state }) => {
      if (held && mayShare(held, this.#peer, state)) this.#send(held);
    });
  }
}
