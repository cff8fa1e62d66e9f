// An experiment plays one schedule of writes and contacts against several protocols.

export interface WriteEvent {
  readonly kind: 'write';
  /** Writes are numbered from 0, in the order of the schedule. */
  readonly write: number;
  readonly device: number;
  /** The items that it reads and writes. Without them it conflicts with nothing. */
  readonly reads?: readonly number[];
  readonly writes?: readonly number[];
}

export type ContactEvent =
  /** A full two-way sync. */
  | { readonly kind: 'sync'; readonly a: number; readonly b: number }
  /** `to` takes what `from` has; nothing goes back. */
  | { readonly kind: 'pull'; readonly from: number; readonly to: number };

/** The seat of device `seat` changes hands. A sync of `from` and `to` must come next, to carry it. */
export interface HandOverEvent {
  readonly kind: 'hand over';
  readonly seat: number;
  readonly from: number;
  readonly to: number;
}

export type ScheduledEvent = (WriteEvent | ContactEvent | HandOverEvent) & {
  readonly time: number;
};

export interface Schedule {
  /** One for each device; 0 for a device that does not vote. Device 0 has weight, and is the primary. */
  readonly weights: readonly number[];
  /** In order of time. A device that is lost simply takes part in none. */
  readonly events: readonly ScheduledEvent[];
  /** Whether a write is skipped while no device knows how the last one ended. */
  readonly isOneAtATime?: boolean;
}

/** Told once for each device that learns how a write ended. `time` is that of the current event. */
export type OnOutcome = (outcome: {
  write: number;
  device: number;
  time: number;
  committed: boolean;
}) => void;

/** Called now and then with the number of events played. It may throw, which ends the run. */
export type OnProgress = (played: number) => void;

export type Protocol = (
  schedule: Schedule,
  onOutcome: OnOutcome,
  onProgress?: OnProgress,
) => Promise<void>;
