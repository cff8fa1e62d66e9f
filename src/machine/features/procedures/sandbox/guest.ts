import type { Reason } from '../../../../base/reason.ts';

/** One run of a procedure. */
export interface Guest {
  /** Hands `prelude.ts` a message, lets the procedure run until it waits or ends, and gives its reply. */
  send(message: string): string;
  /** Lets the next run have its memory. Not to be called after `send` has thrown. */
  end(): void;
}

export interface Sandbox {
  /** The run counts on from `usage.steps`, and keeps it up to date. */
  start(usage: { steps: number }): Guest;
}

/** A procedure has failed. It does so at the same step on every replica. */
export class GuestFailure<Of extends Reason = Reason> extends Error {
  readonly reason: Of;

  constructor(reason: Of) {
    super(reason.code);
    this.reason = reason;
  }
}
