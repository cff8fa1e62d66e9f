import { abortable } from '../base/waiting.ts';
import type { Fate } from '../replica/receipts.ts';
import { parseOptions } from './options.ts';
import type { Abortable, Outcome, Receipt, WriteStatus } from './types.ts';

export class LiveReceipt implements Receipt {
  readonly id: string;
  readonly #fate: Fate;

  constructor(fate: Fate) {
    this.id = fate.id;
    this.#fate = fate;
  }

  get status(): WriteStatus {
    return this.#fate.outcome?.status ?? 'tentative';
  }

  get reason(): string | undefined {
    return this.toJSON().reason;
  }

  get outcome(): Promise<Outcome> {
    return this.#fate.final;
  }

  async wait(options?: Abortable): Promise<Outcome> {
    const { signal } = parseOptions(options, 'wait', ['signal']);
    if (this.#fate.outcome !== undefined) return this.outcome;
    return abortable(this.outcome, signal, `waiting for the write ${this.id} to become final`);
  }

  toJSON(): ReturnType<Receipt['toJSON']> {
    return { id: this.id, status: 'tentative', ...this.#fate.outcome };
  }
}

// Lets `console.log` show the status, which is a getter.
Object.defineProperty(LiveReceipt.prototype, Symbol.for('nodejs.util.inspect.custom'), {
  value: LiveReceipt.prototype.toJSON,
});
