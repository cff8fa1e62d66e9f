// The entries that this worker keeps in its queue for parallel jobs that are not yet claimed.
import type { CancelTimer } from '../../../base/environment.ts';
import { fits, kindOf } from '../fit.ts';
import type { LocalQueue } from '../local-queue.ts';
import type { Needs, Profile, Ticket, WorkerId } from '../types.ts';
import {
  type Cancel,
  type GangNetwork,
  leasePeriods,
  type ReservationStep,
  type Reserve,
  type Status,
} from './messages.ts';

const maxReservations = 4_096;

interface Reservation {
  /** Not the job's id: an earlier attempt may still be in the queue while it is being stopped. */
  readonly entryId: string;
  owner: WorkerId;
  request: Reserve;
  isPinned: boolean;
  cancelLease?: CancelTimer;
}

export class Reservations {
  readonly #network: GangNetwork;
  readonly #profile: Profile;
  readonly #queue: LocalQueue;
  readonly #byJob = new Map<string, Reservation>();
  #serial = 0;
  /** Changes made on request are covered by the one answer to it. */
  #answering: Reservation | undefined;

  constructor(network: GangNetwork, profile: Profile, queue: LocalQueue) {
    this.#network = network;
    this.#profile = profile;
    this.#queue = queue;
  }

  /** Makes, renews, pins or unpins one. */
  reserve(from: WorkerId, request: Reserve): void {
    this.#dropUnlike(request);
    const known = this.#byJob.get(request.id);
    if (known && isOlder(request, known.request)) return;
    const hasRoom = known !== undefined || this.#byJob.size < maxReservations;
    if (!hasRoom || !fits(request.needs, this.#profile)) {
      this.#send(from, request, 'refused');
      return;
    }
    const reservation = known ?? {
      entryId: `${request.id} ${this.#serial++}`,
      owner: from,
      request,
      isPinned: false,
    };
    reservation.owner = from;
    reservation.request = request;
    reservation.cancelLease?.();
    reservation.cancelLease = this.#network.after(leasePeriods * this.#network.periodMs, () =>
      this.drop(request.id),
    );
    this.#answering = reservation;
    if (!known) this.#enqueue(reservation);
    // A stray request to pin must not make something that older jobs cannot revoke.
    else if (request.isPinned) reservation.isPinned = this.#queue.pin(reservation.entryId);
    else {
      reservation.isPinned = false;
      this.#queue.unpin(reservation.entryId);
    }
    this.#answering = undefined;
    this.#report(reservation);
  }

  cancel({ id, campaign, step }: Cancel): void {
    const request = this.#byJob.get(id)?.request;
    if (request?.campaign === campaign && request.step <= step) this.drop(id);
  }

  /** Hands over the pinned entry of a claimed job. The caller removes it from the queue. */
  take({ id, version, needs }: Ticket): string | undefined {
    this.#dropUnlike({ id, needs });
    const reservation = this.#byJob.get(id);
    if (!reservation || reservation.request.version >= version) return undefined;
    if (!this.#queue.pin(reservation.entryId)) return undefined;
    reservation.cancelLease?.();
    this.#byJob.delete(id);
    return reservation.entryId;
  }

  drop(id: string, beforeVersion: number = Number.POSITIVE_INFINITY): void {
    const reservation = this.#byJob.get(id);
    if (!reservation || reservation.request.version >= beforeVersion) return;
    reservation.cancelLease?.();
    this.#byJob.delete(id);
    this.#queue.remove(reservation.entryId);
  }

  close(): void {
    for (const [id, { owner, request }] of [...this.#byJob]) {
      this.drop(id);
      this.#send(owner, request, 'refused');
    }
  }

  /** An id may be used again, and what was set aside for the earlier job may be too little. */
  #dropUnlike({ id, needs }: { id: string; needs: Needs }): void {
    const known = this.#byJob.get(id);
    if (known && kindOf(known.request.needs) !== kindOf(needs)) this.drop(id);
  }

  #enqueue(reservation: Reservation): void {
    const { id, order, needs } = reservation.request;
    const report = (): void => this.#report(reservation);
    this.#byJob.set(id, reservation);
    this.#queue.add({
      id: reservation.entryId,
      order,
      needs,
      bypassed: 0,
      onGranted: report,
      onRevoked: report,
    });
  }

  #report(reservation: Reservation): void {
    if (reservation === this.#answering) return;
    const { owner, request, entryId, isPinned } = reservation;
    const unpinned = this.#queue.isGranted(entryId) ? 'ready' : 'waiting';
    this.#send(owner, request, isPinned ? 'pinned' : unpinned);
  }

  #send(to: WorkerId, { id, campaign, step }: ReservationStep, state: Status['state']): void {
    this.#network.send(to, { type: 'status', id, campaign, step, serial: this.#serial++, state });
  }
}

/** Two placements of one version are unordered: the last to ask is served, and only one can commit its claim. */
function isOlder(a: Reserve, b: Reserve): boolean {
  return a.version < b.version || (a.campaign === b.campaign && a.step < b.step);
}
