import { Writer } from '../base/codec.ts';
import { type PublicKey, type Signer, Verifier } from '../base/crypto.ts';
import { type FeedId, feedIdOf, type SpaceId } from './ids.ts';
import type { Role } from './records.ts';

/** One link in the chain of invitations that leads from the founder to a member. */
export interface Voucher {
  readonly publicKey: PublicKey;
  readonly inviter: FeedId;
  readonly signature: Uint8Array;
}

/** The first admission of a key that arrived here. Its terms hold only until one is committed: see `Ledger.roleOf`. */
export interface Admission {
  readonly feed: FeedId;
  readonly publicKey: PublicKey;
  readonly name: string;
  readonly weight: number;
  readonly role: Role;
  /** The founder has none. */
  readonly voucher: Voucher | undefined;
}

function vouchedMessage(space: SpaceId, publicKey: PublicKey): Uint8Array {
  return new Writer().text('quorate voucher').hex(space).hex(publicKey).finish();
}

export function signVoucher(space: SpaceId, publicKey: PublicKey, inviter: Signer): Uint8Array {
  return inviter.sign(vouchedMessage(space, publicKey));
}

/** Everyone whose admission is held here, committed or not: whose blocks and calls are accepted. */
export class Roster {
  readonly #space: SpaceId;
  readonly #entries = new Map<FeedId, { admission: Admission; verifier: Verifier }>();

  constructor(space: SpaceId) {
    this.#space = space;
  }

  get admissions(): Admission[] {
    return [...this.#entries.values()].map((entry) => entry.admission);
  }

  get(feed: FeedId): Admission | undefined {
    return this.#entries.get(feed)?.admission;
  }

  verifierOf(feed: FeedId): Verifier | undefined {
    return this.#entries.get(feed)?.verifier;
  }

  add(admission: Admission): void {
    this.#entries.set(admission.feed, { admission, verifier: new Verifier(admission.publicKey) });
  }

  /** Whether a known member has signed for this key. */
  hasVouched({ publicKey, inviter, signature }: Voucher): boolean {
    return (
      this.verifierOf(inviter)?.verify(vouchedMessage(this.#space, publicKey), signature) ?? false
    );
  }

  /** The vouchers from this member back to the founder. */
  chainOf(feed: FeedId): Voucher[] {
    const chain: Voucher[] = [];
    for (let link = this.get(feed)?.voucher; link; link = this.get(link.inviter)?.voucher)
      chain.push(link);
    return chain;
  }

  /**
   * Whether the key is a member's. One that joined elsewhere, and that has not been heard of here,
   * is recognised by its `chain`, which must lead back to a member that has, and that has not left.
   */
  recognises(
    publicKey: PublicKey,
    chain: readonly Voucher[],
    hasLeft: (feed: FeedId) => boolean,
  ): boolean {
    if (this.get(feedIdOf(publicKey))?.publicKey === publicKey) return true;
    if (chain[0]?.publicKey !== publicKey) return false;
    const anchor = chain.findIndex((link) => this.#entries.has(link.inviter));
    if (anchor >= 0 && hasLeft((chain[anchor] as Voucher).inviter)) return false;
    let inviter = anchor < 0 ? undefined : this.verifierOf((chain[anchor] as Voucher).inviter);
    // From the known end, so that a stranger's made-up chain costs one signature check.
    for (const link of chain.slice(0, anchor + 1).reverse()) {
      if (!inviter?.verify(vouchedMessage(this.#space, link.publicKey), link.signature))
        return false;
      inviter = new Verifier(link.publicKey);
    }
    return anchor >= 0;
  }
}
