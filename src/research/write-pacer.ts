/**
 * Says which writes of a schedule are made. That can depend on the protocol, so it is decided while
 * the schedule plays.
 */
export class WritePacer {
  readonly #isOneAtATime: boolean;
  #undecided: number | undefined;

  constructor(isOneAtATime: boolean = false) {
    this.#isOneAtATime = isOneAtATime;
  }

  admit(write: number): boolean {
    if (this.#isOneAtATime && this.#undecided !== undefined) return false;
    this.#undecided = write;
    return true;
  }

  /** Some device has learned how the write ended. */
  end(write: number): void {
    if (write === this.#undecided) this.#undecided = undefined;
  }
}
