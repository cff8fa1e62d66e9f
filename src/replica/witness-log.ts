// A witness can give no snapshot, so it keeps a spent block for as long as a member with data may need it.
import type { FeedId, Position } from '../consensus/ids.ts';
import type { Ledger } from './ledger.ts';

export class WitnessLog {
  /** What each member has said that it holds. After a restart it has to say so again. */
  readonly #held = new Map<FeedId, Map<FeedId, number>>();

  note(member: FeedId, heads: readonly Position[]): void {
    const held = this.#held.get(member) ?? new Map<FeedId, number>();
    for (const { feed, seq } of heads) held.set(feed, Math.max(seq, held.get(feed) ?? 0));
    this.#held.set(member, held);
  }

  /** Once every member with data has them. If the log `isFull`, once one has, which can then serve the rest. */
  canSpare(spent: readonly Position[], ledger: Ledger, isFull: boolean): boolean {
    const keepers = ledger.roster.admissions.filter(
      ({ feed }) => ledger.roleOf(feed) !== 'witness' && !ledger.membership.departureOf(feed),
    );
    const hasThem = ({ feed: member }: { feed: FeedId }): boolean =>
      spent.every(({ feed, seq }) => seq <= (this.#held.get(member)?.get(feed) ?? 0));
    return isFull ? keepers.some(hasThem) : keepers.every(hasThem);
  }
}
