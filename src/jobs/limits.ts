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
  /** Runs that were lost with their worker. A job may be what kills it. */
  maxLosses: 20,
  /** With the environment. */
  maxCommandBytes: 128 << 10,
  /** Inputs; and again, outputs. */
  maxFiles: 1_000,
  maxLabels: 64,
  /** Of one run. */
  maxLogBytes: 64 << 20,
  /** Of each stream of a run that is not in the job's result. */
  maxTailBytes: 32 << 10,
  maxTimeLimitMs: 365 * 86_400_000,
  maxFound: 1_000,
});
