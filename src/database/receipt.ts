import type { Reason } from '../base/reason.ts';
import { textReason } from '../base/reason.ts';
import { abortable } from '../base/waiting.ts';
import { fieldsOfReason, showOutcome } from '../machine/reasons.ts';
import type { TrackedWrite } from '../replica/tracked-write.ts';
import { parseOptions } from './options.ts';
import type { Abortable, Outcome, Receipt, WriteStatus } from './types.ts';

export class LiveReceipt implements Receipt {
  readonly id: string;
  readonly guaranteed: boolean;
  readonly #tracked: TrackedWrite;
  #outcome: Promise<Outcome> | undefined;

  constructor(tracked: TrackedWrite, guaranteed = false) {
    this.guaranteed = guaranteed;
    this.id = tracked.id;
    this.#tracked = tracked;
  }

  get status(): WriteStatus {
    return this.#tracked.outcome?.status ?? 'tentative';
  }

  get reason(): string | undefined {
    return this.toJSON().reason;
  }

  get code(): string | undefined {
    return this.toJSON().code;
  }

  get key(): string | undefined {
    return this.toJSON().key;
  }

  /** Why it was rejected, for code that has to tell one cause from another. */
  get why(): Reason | undefined {
    const { outcome } = this.#tracked;
    return outcome?.status === 'rejected' ? outcome.reason : undefined;
  }

  get outcome(): Promise<Outcome> {
    if (this.#outcome === undefined) {
      this.#outcome = this.#tracked.final.then(showOutcome);
      // The caller may read `outcome` without awaiting it, which must not be an unhandled rejection.
      this.#outcome.catch(() => {});
    }
    return this.#outcome;
  }

  async wait(options?: Abortable): Promise<Outcome> {
    const { signal } = parseOptions(options, 'wait', ['signal']);
    if (this.#tracked.outcome !== undefined) return this.outcome;
    return abortable(this.outcome, signal, `waiting for the write ${this.id} to become final`);
  }

  toJSON(): ReturnType<Receipt['toJSON']> {
    const { outcome } = this.#tracked;
    const isGuaranteed = this.guaranteed && outcome?.status !== 'rejected';
    return {
      id: this.id,
      status: 'tentative',
      ...(outcome && showOutcome(outcome)),
      ...(outcome?.status === 'rejected' && fieldsOfReason(outcome.reason)),
      ...(isGuaranteed && { guaranteed: true }),
    };
  }
}

/** Why the write was rejected, if it was. */
export function rejectionOf(receipt: Receipt): Reason | undefined {
  if (receipt instanceof LiveReceipt) return receipt.why;
  return receipt.reason === undefined ? undefined : textReason(receipt.reason);
}

// Lets `console.log` show the status, which is a getter.
Object.defineProperty(LiveReceipt.prototype, Symbol.for('nodejs.util.inspect.custom'), {
  value: LiveReceipt.prototype.toJSON,
});
