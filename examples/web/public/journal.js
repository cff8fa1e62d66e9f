// This device's own changes, and how each has ended. A receipt can be found again after a reload.
import { db, store } from '/shop.js';

const key = `${store} journal`;
const kept = 8;
const read = () => JSON.parse(localStorage.getItem(key) ?? '[]');
const receipts = new Map();
let show = () => {};

async function refresh() {
  for (const { id } of read()) {
    if (id === undefined || receipts.has(id)) continue;
    receipts.set(id, undefined);
    const receipt = await db.receipt(id);
    receipts.set(id, receipt);
    receipt?.outcome.then(refresh);
  }
  show(read().map((entry) => ({ ...entry, ...receipts.get(entry.id)?.toJSON() })));
}

export function followJournal(listener) {
  show = listener;
  addEventListener('storage', refresh);
  return refresh();
}

/** A write that already fails here throws, and has no receipt. */
export async function record(text, writing) {
  const entry = await writing.then(
    ({ id }) => ({ text, id, status: 'tentative' }),
    (error) => ({ text, status: 'rejected', reason: error.message }),
  );
  localStorage.setItem(key, JSON.stringify([entry, ...read()].slice(0, kept)));
  await refresh();
}
