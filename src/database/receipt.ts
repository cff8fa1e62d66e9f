import { abortable } from '../base/waiting.ts';
import type { TrackedWrite } from '../replica/receipts.ts';
import { parseOptions } from './options.ts';
import type { Abortable, Outcome, Receipt, WriteStatus } from './types.ts';

export class LiveReceipt implements Receipt {
  readonly id: string;
  readonly guaranteed: boolean;
  readonly #tracked: TrackedWrite;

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

  get outcome(): Promise<Outcome> {
    return this.#tracked.final;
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
      ...outcome,
      ...(isGuaranteed && { guaranteed: true }),
    };
  }
}

// Lets `console.log` show the status, which is a getter.
Object.defineProperty(LiveReceipt.prototype, Symbol.for('nodejs.util.inspect.custom'), {
  value: LiveReceipt.prototype.toJSON,
});
