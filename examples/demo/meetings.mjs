// All contact between replicas: one serves, one visits, and both have ended before the next pair.
import { DemoFailure } from './failure.mjs';

/**
 * @typedef {import('./replica.mjs').Replica} Replica
 * @typedef {import('quorate').SyncResult} SyncResult
 */

const maxLaps = 8;

/**
 * @param {Replica} newcomer
 * @param {Replica} host
 */
export async function admit(newcomer, host) {
  const { token } = await host.json('invite');
  await host.serveDuring((address) =>
    newcomer.json('join', token, address, '--name', newcomer.name),
  );
}

/**
 * @param {Replica} visitor
 * @param {Replica} host
 * @param {NodeJS.Signals} [stopSignal] How the host's process ends afterwards.
 * @returns {Promise<SyncResult>}
 */
export function meet(visitor, host, stopSignal) {
  return host.serveDuring((address) => visitor.json('sync', address), stopSignal);
}

/**
 * Syncs neighbours round a ring until all are at one slot with nothing pending.
 * @param {Replica[]} ring
 * @param {(visitor: Replica, host: Replica, result: SyncResult) => void} [onMeeting]
 * @returns {Promise<{ syncs: number, slot: number }>}
 */
export async function settle(ring, onMeeting) {
  /** @type {Map<Replica, SyncResult>} */
  const latest = new Map();
  const maxSyncs = maxLaps * ring.length;
  for (let syncs = 1; syncs <= maxSyncs; syncs++) {
    const visitor = ring[(syncs - 1) % ring.length];
    const host = ring[syncs % ring.length];
    const result = await meet(visitor, host);
    onMeeting?.(visitor, host, result);
    // A sync ends when neither side has news, so its result describes both.
    latest.set(visitor, result).set(host, result);
    const states = ring.map((replica) => latest.get(replica));
    const { slot } = result;
    if (states.every((state) => state?.pending === 0 && state.slot === slot))
      return { syncs, slot };
  }
  throw new DemoFailure(`The replicas had not settled after ${maxSyncs} syncs.`);
}
