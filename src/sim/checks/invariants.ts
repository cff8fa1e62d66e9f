// What the applications rely on. Each must hold in every view, tentative ones too, at every moment.
import { type Attempt, type Data, demand, entriesUnder, hasApplied } from './history.ts';

export const accounts: readonly string[] = ['account/0', 'account/1', 'account/2'];
export const openingBalance = 10;
export const maxGuests = 3;

/** `where` says whose view `data` is. */
export function checkInvariants(attempts: readonly Attempt[], data: Data, where: string): void {
  const applied = attempts.filter((attempt) => hasApplied(attempt, data));
  checkBank(applied, data, where);
  checkClaims(applied, data, where);
  checkDocuments(applied, data, where);

  const guests = entriesUnder('guest/', data).length;
  demand(guests <= maxGuests, () => `${guests} guests are aboard in ${where}`);

  const ids = new Set(
    applied.filter(({ intent }) => intent.kind === 'count').map(({ token }) => token),
  );
  const count = data.get('count') ?? 0;
  demand(count === ids.size, () => `${ids.size} ids were counted ${count} times in ${where}`);
}

/** Each balance is what the transfers that applied make it, so the total is kept, and none is overdrawn. */
function checkBank(applied: readonly Attempt[], data: Data, where: string): void {
  for (const account of accounts) {
    let expected = openingBalance;
    for (const { intent } of applied) {
      if (intent.kind === 'transfer' && intent.from === account) expected -= intent.amount;
      if (intent.kind === 'transfer' && intent.to === account) expected += intent.amount;
    }
    const balance = data.get(account);
    demand(
      balance === expected,
      () => `${account} holds ${balance} in ${where}, where its transfers make ${expected}`,
    );
    demand(expected >= 0, () => `${account} is overdrawn in ${where}`);
  }
}

/** No two users share an address, and no patch has undone another. */
function checkDocuments(applied: readonly Attempt[], data: Data, where: string): void {
  const emails = entriesUnder<{ email: string }>('user/', data).map(([, { email }]) => email);
  demand(new Set(emails).size === emails.length, () => `two users share an address in ${where}`);
  const { fields = {} } = (data.get('form') ?? {}) as { fields?: object };
  const patches = applied.filter(({ intent }) => intent.kind === 'patch').map(({ token }) => token);
  demand(
    String(Object.keys(fields).sort()) === String(patches.sort()),
    () => `the form holds ${Object.keys(fields)} in ${where}, where its patches make ${patches}`,
  );
}

/** Each claim that applied holds one seat, so none was sold twice; and it took the first that was free. */
function checkClaims(applied: readonly Attempt[], data: Data, where: string): void {
  for (const { token, intent } of applied) {
    if (intent.kind !== 'claim') continue;
    const held = intent.seats.filter((seat) => data.get(seat) === token);
    demand(
      held.length === 1,
      () => `the claim ${token} applied, and holds ${held.length} seats in ${where}`,
    );
    demand(
      data.has(intent.seats[0] as string),
      () => `the claim ${token} passed over a free seat in ${where}`,
    );
  }
}
