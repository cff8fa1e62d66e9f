/** docs/jobs.md says what happens at each. */
export const jobLimits: Readonly<
  Record<
    | 'maxArray'
    | 'maxNodes'
    | 'maxRetries'
    | 'maxLosses'
    | 'maxCommandBytes'
    | 'maxFiles'
    | 'maxLabels'
    | 'maxLogBytes'
    | 'maxTailBytes'
    | 'maxTimeLimitMs'
    | 'maxFound',
    number
  >
> = Object.freeze({
  maxArray: 10_000,
  maxNodes: 1_024,
  maxRetries: 100,
  /** Runs that may be lost with their worker. There is a limit because the job may be what kills the worker. */
  maxLosses: 20,
  /** The command and its environment together. */
  maxCommandBytes: 128 << 10,
  /** The limit for inputs, and separately for outputs. */
  maxFiles: 1_000,
  maxLabels: 64,
  /** The log of one run. */
  maxLogBytes: 64 << 20,
  /** What is kept of each stream, for a run that is not in the job's result. */
  maxTailBytes: 32 << 10,
  maxTimeLimitMs: 365 * 86_400_000,
  maxFound: 1_000,
});
