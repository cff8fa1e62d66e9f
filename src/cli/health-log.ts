import { ClosedError, messageOf, QuorateError } from '../base/errors.ts';
import type { Status } from '../database/types.ts';

const checkEveryMs = 2_000;

type Print = (line: string, isWell: boolean) => void;
type Health = Pick<Status, 'stopped'>;

/** Logs once when a replica stops, with the reason, and once when it resumes. */
export class HealthLog {
  readonly #read: () => Promise<Health>;
  readonly #print: Print;
  /** By its code, because the words for one full disk differ from try to try. */
  #told: string | undefined;

  constructor(read: () => Promise<Health>, print: Print) {
    this.#read = read;
    this.#print = print;
  }

  /** Whether the replica takes writes. Asking also makes it try a full disk again. */
  async check(): Promise<boolean> {
    try {
      this.#tell((await this.#read()).stopped);
    } catch (error) {
      const code = error instanceof QuorateError ? error.code : 'STORAGE';
      if (!(error instanceof ClosedError)) this.#tell({ code, message: messageOf(error) });
    }
    // A replica that cannot run a procedure still syncs.
    return this.#told === undefined || this.#told === 'CANNOT_RUN';
  }

  /** Returns the way to stop. */
  keepChecking(): () => void {
    void this.check();
    const timer = setInterval(() => void this.check(), checkEveryMs);
    return () => clearInterval(timer);
  }

  #tell(stopped: Health['stopped']): void {
    if (stopped?.code === this.#told) return;
    this.#told = stopped?.code;
    this.#print(
      stopped ? `Stopped: ${stopped.message}` : 'This replica takes writes again.',
      !stopped,
    );
  }
}
