/** A failure that its message explains, so it is printed without a stack trace. */
export class DemoFailure extends Error {
  /** @param {string} message */
  constructor(message, exitCode = 1) {
    super(message);
    this.exitCode = exitCode;
  }
}

/** The exit code that `quorate` gives to wrong usage and bad input. */
export const badInput = 2;
