// Decides which contents each member stores. A member never deletes a content that it has claimed, and
// releases a claim only in a write that is conditional on other members' claims.
import type { BranchJson, MutationJson } from '../machine/transaction-json.ts';
import { type ContentId, sizeOf } from './chunks/content.ts';
import type { MemberView } from './membership.ts';
import { type Claim, type Coding, claimKey, codingKey } from './metadata/rows.ts';
import type { Parts } from './parts.ts';

/** Below this, the rows about its fragments would cost more than whole copies. */
const minCodedBytes = 64 << 10;

export class ReplicationPolicy {
  readonly membership: MemberView;
  readonly #parts: Parts;

  constructor(parts: Parts, membership: MemberView) {
    this.#parts = parts;
    this.membership = membership;
  }

  get mayWrite(): boolean {
    return this.membership.writers.includes(this.membership.self);
  }

  get copies(): number {
    // Mutant file-on-one-disk: value 1
    return Math.max(
      1,
      Math.min(this.#parts.metadata.settings.copies, this.membership.writers.length),
    );
  }

  get claim(): Claim {
    return this.#parts.cachePolicy.isCache ? 'cache' : 'full';
  }

  /** The current writers that claim a content, sorted. The claims of former members do not count. */
  holdersOf(content: ContentId, kind?: Claim): string[] {
    const claims = this.#parts.metadata.claims.get(content);
    return this.membership.writers.filter(
      (member) => claims?.has(member) && (claims.get(member) === kind || !kind),
    );
  }

  /** The key of a claim or a coding that shows that some member stores the content, if there is one. */
  keepingOf(content: ContentId): Uint8Array[] | undefined {
    const { claims, codings } = this.#parts.metadata;
    const [member] = claims.get(content)?.keys() ?? [];
    if (member !== undefined) return [claimKey(content, member)];
    return codings.has(content) ? [codingKey(content)] : undefined;
  }

  isWanted(content: ContentId): boolean {
    const { metadata, cachePolicy, contentStore } = this.#parts;
    const { self } = this.membership;
    if (contentStore.isWhole(content)) return false;
    if (this.#isAssigned(content) || cachePolicy.isRequested(content)) return true;
    const isUsed = metadata.uses.has(content);
    if (!cachePolicy.isCache)
      return (
        isUsed ||
        metadata.codings.has(content) ||
        (metadata.claims.has(content) && !metadata.wholesOf.has(content))
      );
    const isShort = this.#isOffered(content) && this.holdersOf(content).length < this.copies;
    const coding = metadata.codings.get(content);
    const mustRecode =
      coding &&
      this.#isBroken(coding) &&
      this.holdersOf(content).length === 0 &&
      this.#keepersOf(coding)[0] === self;
    return (
      this.#isPinned(content) ||
      mustRecode ||
      (isShort && this.mayWrite && sizeOf(content) <= (cachePolicy.limitBytes as number))
    );
  }

  /** The change to this replica's claim that is due, if any. */
  claimDue(content: ContentId): MutationJson | undefined {
    const { metadata, contentStore, cachePolicy } = this.#parts;
    const key = claimKey(content, this.membership.self);
    const own = metadata.claims.get(content)?.get(this.membership.self);
    if (!contentStore.isWhole(content)) return own && { delete: key };
    if (own !== undefined) return own === this.claim ? undefined : { put: key, value: this.claim };
    const isFragment = metadata.wholesOf.has(content) && !metadata.uses.has(content);
    if (isFragment) return this.#isAssigned(content) ? { put: key, value: this.claim } : undefined;
    const coding = metadata.codings.get(content);
    if (!metadata.uses.has(content) && !metadata.claims.has(content) && !coding) return undefined;
    const holders = this.holdersOf(content);
    // A full member also takes over from caches, so that they can let go.
    const isNeeded = cachePolicy.isCache
      ? holders.length <
        (this.#isOffered(content) ? this.copies : coding && this.#isPlaced(coding) ? 0 : 1)
      : this.holdersOf(content, 'full').length < this.copies;
    return isNeeded ? { put: key, value: this.claim } : undefined;
  }

  /** The keys of the rows that show that a content is safe without this replica. Undefined if it must stay here. */
  relianceOf(content: ContentId): Uint8Array[] | undefined {
    const { metadata, cachePolicy } = this.#parts;
    const others = (kind?: Claim): string[] =>
      this.holdersOf(content, kind).filter((one) => one !== this.membership.self);
    if (this.#isAssigned(content) || this.#isPinned(content) || cachePolicy.isRequested(content))
      return undefined;
    if (this.#isOffered(content) && this.#parts.contentStore.isWhole(content)) return undefined;
    const [full] = others('full');
    if (full !== undefined) return [claimKey(content, full)];
    const coding = metadata.codings.get(content);
    if (coding && this.#isPlaced(coding))
      return [
        codingKey(content),
        ...coding.fragments.map((one, index) => claimKey(one, coding.members[index] as string)),
      ];
    const [other] = others();
    return other === undefined || this.#canBeCoded(content)
      ? undefined
      : [claimKey(content, other)];
  }

  release(content: ContentId, reliance: readonly Uint8Array[]): BranchJson {
    return {
      // Mutant unconditional-release: value []
      if: reliance.map((key) => ({ key, absent: false })),
      then: [{ delete: claimKey(content, this.membership.self) }],
    };
  }

  /** The release of a fragment that is due, if any. The member that made it keeps it until its assignee has claimed it. */
  handOverDue(fragment: ContentId): BranchJson | undefined {
    const { metadata } = this.#parts;
    const isSpare =
      metadata.claims.get(fragment)?.has(this.membership.self) && !metadata.uses.has(fragment);
    const keepers = this.#assigneesOf(fragment);
    const isTaken =
      keepers.length > 0 && keepers.every((keeper) => this.holdersOf(fragment).includes(keeper));
    if (!isSpare || !isTaken || keepers.includes(this.membership.self)) return undefined;
    return this.release(
      fragment,
      keepers.map((keeper) => claimKey(fragment, keeper)),
    );
  }

  /** Who is to keep each fragment, if it falls to this replica to make them. */
  placementDue(content: ContentId): string[] | undefined {
    const { metadata, contentStore } = this.#parts;
    const { self, writers } = this.membership;
    const coding = metadata.codings.get(content);
    const isDue = coding === undefined || this.#isBroken(coding);
    if (!isDue || !this.#canBeCoded(content) || this.#isOffered(content)) return undefined;
    if (!contentStore.isWhole(content) || this.holdersOf(content)[0] !== self) return undefined;
    const first = Number.parseInt(content.slice(0, 8), 16);
    const count = metadata.settings.coding?.count ?? 0;
    return Array.from(
      { length: count },
      (_, index) => writers[(first + index) % writers.length] as string,
    );
  }

  #canBeCoded(content: ContentId): boolean {
    const { settings, wholesOf, uses } = this.#parts.metadata;
    const hasRoom =
      settings.coding !== undefined && settings.coding.count <= this.membership.writers.length;
    return (
      hasRoom && sizeOf(content) >= minCodedBytes && uses.has(content) && !wholesOf.has(content)
    );
  }

  #keepersOf({ members }: Coding): string[] {
    return members.filter((member) => this.membership.writers.includes(member));
  }

  #isBroken(coding: Coding): boolean {
    return this.#keepersOf(coding).length < coding.members.length;
  }

  #isPlaced({ fragments, members }: Coding): boolean {
    return fragments.every((fragment, index) =>
      this.holdersOf(fragment).includes(members[index] as string),
    );
  }

  #assigneesOf(fragment: ContentId): string[] {
    const { wholesOf, codings } = this.#parts.metadata;
    return [...(wholesOf.get(fragment)?.keys() ?? [])].flatMap((whole) => {
      const { fragments = [], members = [] } = codings.get(whole) ?? {};
      return members.filter((_, index) => fragments[index] === fragment);
    });
  }

  #isAssigned(fragment: ContentId): boolean {
    return this.#assigneesOf(fragment).includes(this.membership.self);
  }

  #pathsOf(content: ContentId): string[] {
    return [...(this.#parts.metadata.uses.get(content)?.keys() ?? [])];
  }

  #isPinned(content: ContentId): boolean {
    return this.#pathsOf(content).some((path) => this.#parts.cachePolicy.isPinned(path));
  }

  #isOffered(content: ContentId): boolean {
    const { offers } = this.#parts.metadata;
    return this.#pathsOf(content).some((path) =>
      [...(offers.get(path)?.values() ?? [])].some((offer) => offer.content === content),
    );
  }
}
