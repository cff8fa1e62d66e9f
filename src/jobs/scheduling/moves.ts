// Which waiting jobs should go to another worker. After Jaehwan Lee's internode scheduling and queue balancing.

import type { Waiter } from './assigned-jobs.ts';
import { fits, isWithin, plus, resourceNames } from './fit.ts';
import { maxLookAhead, packingScore } from './local-queue.ts';
import type { Load, Resources, Sighting } from './types.ts';

export interface QueueReport extends Sighting {
  /** How often its first waiting job has been passed. Gossip does not tell. */
  readonly firstBypassed?: number;
}

export const maxMovesAtOnce = 16;

/** Each move costs a commit, so queues that are nearly level are left alone. */
const minImbalance = 1.5;

/** How long its scarcest resource is spoken for, in the running times of a job at the usual speed. */
export function backlog({ profile, load }: Sighting): number {
  const shares = resourceNames.map((name) =>
    profile[name] > 0 ? 1 + (load.demand[name] - load.free[name]) / profile[name] : 0,
  );
  return Math.max(...shares) / profile.speed;
}

export function wouldStartAt({ ticket, entry }: Waiter, taker: QueueReport): boolean {
  return (
    isWithin(ticket.needs, taker.load.free) &&
    // Beyond the taker's look-ahead the job would not be started, and would only be moved back.
    taker.load.waiting < maxLookAhead &&
    (taker.load.waiting === 0 || entry.bypassed >= (taker.firstBypassed ?? 1)) &&
    fits(ticket.needs, taker.profile)
  );
}

/** Lower is better. Speed decides among workers that the job would fill. */
export function startScore(needs: Resources, { profile, load }: Sighting): number {
  return (1 + packingScore(needs, load.free, profile)) / profile.speed;
}

/**
 * The taker must end up no worse off than the giver, so no move invites its own reversal: between
 * like workers that is a difference of two jobs. And a job changes queues only once to go on waiting.
 */
export function wouldLevel(waiter: Waiter, giver: Sighting, taker: Sighting): boolean {
  const { needs } = waiter.ticket;
  return (
    !waiter.hasMoved &&
    fits(needs, taker.profile) &&
    backlog(giver) >= minImbalance * backlog(taker) &&
    backlog(withWaiting(taker, needs, 1)) <= backlog(withWaiting(giver, needs, -1))
  );
}

/** `waiters` are oldest first. Also gives the taker as it will be once it has them. */
export function chooseMoves(
  waiters: readonly Waiter[],
  giverNow: Sighting,
  takerNow: QueueReport,
): { moves: Waiter[]; taker: QueueReport } {
  const moves = new Set<Waiter>();
  let [giver, taker] = [giverNow, takerNow];
  for (const waiter of waiters) {
    if (moves.size === maxMovesAtOnce || !wouldStartAt(waiter, taker)) continue;
    moves.add(waiter);
    giver = withWaiting(giver, waiter.ticket.needs, -1);
    taker = withRunning(taker, waiter.ticket.needs);
  }
  // From the back, and never the first in line, for which the giver may have been saving up room.
  for (const waiter of waiters.slice(1).reverse()) {
    if (moves.size === maxMovesAtOnce) break;
    if (moves.has(waiter) || !wouldLevel(waiter, giver, taker)) continue;
    moves.add(waiter);
    giver = withWaiting(giver, waiter.ticket.needs, -1);
    taker = withWaiting(taker, waiter.ticket.needs, 1);
  }
  return { moves: [...moves], taker };
}

function withWaiting(worker: QueueReport, needs: Resources, sign: 1 | -1): QueueReport {
  const { waiting, demand } = worker.load;
  const load: Load = { ...worker.load, waiting: waiting + sign, demand: plus(demand, needs, sign) };
  return { ...worker, load };
}

function withRunning(worker: QueueReport, needs: Resources): QueueReport {
  const { waiting, running, free } = worker.load;
  const load: Load = { ...worker.load, running: running + 1, free: plus(free, needs, -1) };
  const firstBypassed = waiting > 0 ? (worker.firstBypassed ?? 1) + 1 : undefined;
  return { ...worker, load, firstBypassed };
}
