// What workers say to each other about parallel jobs. Each message states how things stand, so a repeat does no harm.

import type { CancelTimer } from '../../../base/environment.ts';
import { isAmount, isListOf, isRecord, isText } from '../../../base/shapes.ts';
import { resourceNames } from '../fit.ts';
import type { Needs, WorkerId } from '../types.ts';

/** Periods of silence after which the other side is taken to be gone. */
export const leasePeriods = 10;

/** The most workers that one survey measures. */
export const maxTargets = 1_024;

/** Identifies one request about a reservation, and its answers. */
export interface ReservationStep {
  readonly id: string;
  /** The token of the `GangPlacement` that is asking. The field's name is part of the wire format. */
  readonly campaign: string;
  /** Rises with each request that the placement sends. */
  readonly step: number;
}

export interface Reserve extends ReservationStep {
  readonly type: 'reserve';
  readonly version: number;
  readonly order: number;
  readonly needs: Needs;
  readonly isPinned: boolean;
}

export interface Cancel extends ReservationStep {
  readonly type: 'cancel';
}

const states = ['waiting', 'ready', 'pinned', 'refused'] as const;

export interface Status extends ReservationStep {
  readonly type: 'status';
  /** Orders the answers to one step. */
  readonly serial: number;
  readonly state: (typeof states)[number];
}

/** From rank 0 to the others. */
export interface Call {
  readonly type: 'call';
  readonly id: string;
  readonly version: number;
  readonly isGo: boolean;
}

export const stages = ['preparing', 'prepared', 'started'] as const;
export type Stage = (typeof stages)[number];

export interface Answer {
  readonly type: 'answer';
  readonly id: string;
  readonly version: number;
  readonly stage: Stage;
}

export type Probe =
  | { readonly type: 'ping' | 'pong'; readonly token: string }
  | { readonly type: 'survey'; readonly token: string; readonly targets: readonly WorkerId[] }
  | {
      readonly type: 'surveyed';
      readonly token: string;
      /** By target. Null for one that did not answer. */
      readonly roundTripsMs: readonly (number | null)[];
    };

export type Message = Reserve | Cancel | Status | Call | Answer | Probe;

/** The transport and the clock, as the parts of `Gangs` use them. */
export interface GangNetwork {
  readonly self: WorkerId;
  readonly periodMs: number;
  /** A message to this worker itself is delivered too, but never before `send` returns. */
  send(to: WorkerId, message: Message): void;
  isReachable(worker: WorkerId): boolean;
  after(delayMs: number, task: () => void): CancelTimer;
  steadyMs(): number;
  /** Not used before, even by an earlier run of this worker. */
  newToken(): string;
}

type Fields = Readonly<Record<string, unknown>>;

const isReservationStep = ({ id, campaign, step }: Fields): boolean =>
  isText(id) && isText(campaign) && isAmount(step);
const isOfTicket = ({ id, version }: Fields): boolean => isText(id) && isAmount(version);

function isNeeds(value: unknown): boolean {
  return (
    isRecord(value) &&
    resourceNames.every((name) => isAmount(value[name])) &&
    (value.platform === undefined || isText(value.platform)) &&
    isListOf(value.labels, isText, maxTargets) &&
    isText(value.submitter)
  );
}

export function isMessage(value: unknown): value is Message {
  if (!isRecord(value)) return false;
  switch (value.type) {
    case 'reserve':
      return (
        isReservationStep(value) &&
        isOfTicket(value) &&
        Number.isFinite(value.order) &&
        isNeeds(value.needs) &&
        typeof value.isPinned === 'boolean'
      );
    case 'cancel':
      return isReservationStep(value);
    case 'status':
      return (
        isReservationStep(value) &&
        isAmount(value.serial) &&
        states.some((it) => it === value.state)
      );
    case 'call':
      return isOfTicket(value) && typeof value.isGo === 'boolean';
    case 'answer':
      return isOfTicket(value) && stages.some((stage) => stage === value.stage);
    case 'ping':
    case 'pong':
      return isText(value.token);
    case 'survey':
      return isText(value.token) && isListOf(value.targets, isText, maxTargets);
    case 'surveyed':
      return (
        isText(value.token) &&
        isListOf(value.roundTripsMs, (ms) => ms === null || isAmount(ms), maxTargets)
      );
    default:
      return false;
  }
}
