// Moves a subscription's allowance to busy writers. One that runs out asks one other, which gives
// what it can spare if it is much less busy for its share.

import type { FeedId } from '../../consensus/ids.ts';
import {
  type Bound,
  decodeShares,
  partsPerWriter,
  sharesKey,
} from '../../machine/features/bounds/bound.ts';
import { parseTransaction } from '../../machine/transaction-json.ts';
import type { ReadContext, WriteContext } from '../../replica/port.ts';
import type { Want } from '../../sync/reports.ts';
import type { Waiters } from './waiters.ts';
import type { Weight } from './weights.ts';

/** How much busier the asker must be, so that writers that are alike leave things as they are. */
const busierBy = 3;

type UsageOf = (bound: Bound, step: ReadContext) => Promise<readonly { readonly usage: Weight }[]>;

interface History {
  /** The weight written here, which halves with every term of the subscription's lease. */
  demand: number;
  atMs: number;
  want: Want | undefined;
  turn: number;
  /** The last want of each member that has been considered. */
  readonly heeded: Map<FeedId, number>;
}

export class Rebalancer {
  readonly #waiters: Waiters;
  readonly #usageOf: UsageOf;
  readonly #histories = new Map<string, History>();

  constructor(waiters: Waiters, usageOf: UsageOf) {
    this.#waiters = waiters;
    this.#usageOf = usageOf;
  }

  noteWrite(bound: Bound, { up, down }: Weight): void {
    const { subscription, numerical } = bound;
    if (subscription && numerical)
      this.#historyOf(bound).demand += 1_000 * Math.min(1, Math.max(up, down) / numerical);
  }

  async wantFor(bound: Bound, through: number, step: ReadContext): Promise<Want> {
    const history = this.#historyOf(bound);
    if (history.want?.through === through) return history.want;
    const shares = decodeShares(
      bound.subscription?.rebalance ? await step.readTentative(sharesKey(bound.id)) : undefined,
    );
    const holders = [...shares].flatMap(([feed, parts]) =>
      parts > 0 && feed !== step.state.self ? feed : [],
    );
    const near = holders.filter((feed) => this.#waiters.replica.contacts.has(feed));
    // Every other request goes to a connected member. The rest get their turn too, as they may be reached through one.
    const among = near.length > 0 && history.turn % 2 === 0 ? near : holders;
    const donor = among[(history.turn++ >> 1) % among.length];
    history.want = { id: bound.id, through, donor, demand: Math.ceil(history.demand) };
    return history.want;
  }

  review(bounds: readonly Bound[]): void {
    const { reportTable, replica } = this.#waiters;
    for (const id of this.#histories.keys())
      if (!bounds.some((bound) => bound.id === id)) this.#histories.delete(id);
    for (const { feed, wants } of reportTable.confirmed.values()) {
      for (const want of wants) {
        const bound = want.donor === replica.self && bounds.find(({ id }) => id === want.id);
        if (!bound || want.through <= (this.#historyOf(bound).heeded.get(feed) ?? 0)) continue;
        this.#historyOf(bound).heeded.set(feed, want.through);
        // If this fails, the asker merely keeps the allowance that it has.
        replica.update((step) => this.#give(bound, feed, want.demand, step)).catch(() => {});
      }
    }
  }

  async #give(bound: Bound, to: FeedId, demand: number, step: WriteContext): Promise<void> {
    const { state } = step;
    const shares = decodeShares(await step.readTentative(sharesKey(bound.id)));
    const [ours, theirs] = [shares.get(state.self) ?? 0, shares.get(to) ?? 0];
    const ownDemand = this.#historyOf(bound).demand;
    if (state.halt !== undefined || demand * ours <= busierBy * ownDemand * theirs) return;
    const [account] = await this.#usageOf(bound, step);
    const used = Math.max(account?.usage.up ?? 0, account?.usage.down ?? 0);
    const spare =
      ours - Math.ceil((used * bound.writers.length * partsPerWriter) / (bound.numerical ?? 0));
    const fair = ((ours + theirs) * demand) / (demand + ownDemand) - theirs;
    const parts = Math.floor(Math.min(spare, fair, ours / 2));
    if (parts >= partsPerWriter / 16)
      step.record(parseTransaction({ then: [{ allow: bound.id, to, parts }] }));
  }

  #historyOf({ id, subscription }: Bound): History {
    const nowMs = this.#waiters.replica.environment.steadyMs();
    const history = this.#histories.get(id) ?? {
      demand: 0,
      atMs: nowMs,
      want: undefined,
      turn: 0,
      heeded: new Map(),
    };
    this.#histories.set(id, history);
    history.demand *= 0.5 ** ((nowMs - history.atMs) / (subscription?.leaseMs ?? 1));
    history.atMs = nowMs;
    return history;
  }
}
