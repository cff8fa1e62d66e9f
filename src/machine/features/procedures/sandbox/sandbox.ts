import type { Reason } from '../../../../base/reason.ts';

/** A procedure has failed. It does so at the same step on every replica. */
export class GuestFailure<Of extends Reason = Reason> extends Error {
  readonly reason: Of;

  constructor(reason: Of) {
    super(reason.code);
    this.reason = reason;
  }
}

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

/** Fails with `CannotRunError`. */
export type SandboxSource = () => Promise<Sandbox>;

const retryAfterMs = 10_000;
let loading: Promise<Sandbox> | undefined;
let failedAtMs = Number.POSITIVE_INFINITY;

/** Loads the engine on first use. A browser that could not fetch it may be online later. */
export const systemSandbox: SandboxSource = () => {
  if (loading === undefined || performance.now() - failedAtMs > retryAfterMs) {
    failedAtMs = Number.POSITIVE_INFINITY;
    loading = import('./engine.ts').then(({ loadEngine }) => loadEngine());
    loading.catch(() => {
      failedAtMs = performance.now();
    });
  }
  return loading;
};
