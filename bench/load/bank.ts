import { itemAt } from '../harness/failure.ts';
import { drive, type Pace, type Tally } from './drive.ts';
import type { Random } from './random.ts';
import type { Store, TransferStyle } from './store.ts';

export const accounts: readonly string[] = Array.from({ length: 100 }, (_, n) => `account/${n}`);
export const openingBalance = 1_000;
const largestAmount = 10;

export interface Transfers extends Tally {
  readonly attempts: number;
  /** What the committed transfers should have done to each account. */
  readonly changes: readonly number[];
}

export function openAccounts(store: Store): Promise<void> {
  return store.putAll(accounts.map((account) => [account, openingBalance]));
}

export function readBalances(store: Store): Promise<number[]> {
  return Promise.all(accounts.map(async (key) => Number(await store.get(key, 'linearizable'))));
}

export async function runTransfers(
  store: Store,
  random: Random,
  style: TransferStyle,
  pace: Pace,
): Promise<Transfers> {
  const changes = accounts.map(() => 0);
  let attempts = 0;
  const tally = await drive(pace, async () => {
    const from = random.below(accounts.length);
    const to = (from + 1 + random.below(accounts.length - 1)) % accounts.length;
    const amount = 1 + random.below(largestAmount);
    const transfer = { from: itemAt(accounts, from), to: itemAt(accounts, to), amount };
    const result = await store.transfer(transfer, style);
    attempts += result.attempts;
    if (!result.isCommitted) return false;
    changes[from] = itemAt(changes, from) - amount;
    changes[to] = itemAt(changes, to) + amount;
    return true;
  });
  return { ...tally, attempts, changes };
}
