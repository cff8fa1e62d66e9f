// All that this application asks of Quorate.
import { join, open } from '/quorate.js';

export const address = `ws://${location.host}`;
export const times = ['09:00', '10:00', '11:00', '14:00', '15:00', '16:00'];

/** Each run of the example's server is a new space, so the replica is named after that. */
async function storeName() {
  try {
    localStorage.store = `shop-${await (await fetch('/space')).text()}`;
  } catch {
    // Offline, the last one will do.
  }
  return localStorage.store;
}

async function openOrJoin(store) {
  try {
    return await open(store);
  } catch (error) {
    if (error.code !== 'NO_REPLICA') throw error;
    const token = await (await fetch('/invitation', { method: 'POST' })).text();
    return join(store, token, address, { name: `till-${crypto.randomUUID().slice(0, 4)}` });
  }
}

export const store = await storeName();
// Two tabs that open at once must not both join.
export const db = await navigator.locks.request('opening', () => openOrJoin(store));

/** Every replica enforces the index, so a lesson is booked once, whoever was offline. */
export const bookings = await db.collection('bookings', {
  indexes: { time: { fields: 'time', unique: true } },
});

export const book = (time, guest) => bookings.put(`${db.name}-${time}`, { time, guest });
export const cancel = (id) => bookings.delete(id);
export const hire = (item) => db.add(`stock/${item}`, -1, { min: 0 });
export const giveBack = (item) => db.add(`stock/${item}`, 1);

/** Calls `show` with the stock now, and after each change. */
export async function followStock(show) {
  for (;;) {
    const changes = db.watch({ prefix: 'stock/' });
    const rows = new Map();
    const note = ({ key, value, committed }) =>
      rows.set(key, { item: key.slice('stock/'.length), left: value, committed });
    try {
      for await (const entry of db.list({ prefix: 'stock/' })) note(entry);
      show([...rows.values()]);
      for await (const change of changes) show([...note(change).values()]);
      return;
    } catch (error) {
      // Another tab has taken over, and changes may have been missed.
      if (error.code !== 'WATCH_OVERFLOW') throw error;
    }
  }
}
