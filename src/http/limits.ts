const KiB = 1024;
const MiB = 1024 * KiB;

/** What the HTTP interface refuses to go past. docs/http.md says what happens at each. */
export interface HttpLimits {
  /** Twice the limits on what is stored, since JSON may spell it at more length. */
  readonly maxValueBodyBytes: number;
  readonly maxTransactionBodyBytes: number;
  readonly maxJobBodyBytes: number;
  /** Each job of an array repeats its command, so a small one to store can be vast to list. */
  readonly maxJobListBytes: number;
  /** Large bodies on their way in or out, over all clients. */
  readonly maxHeldBytes: number;
  /** What a request may hold without counting towards that, so that small ones are always served. */
  readonly freeBytes: number;
  /** Requests with a token that are under way, waits and streams included. */
  readonly maxRequests: number;
  readonly maxStreams: number;
  /** Requests that wait behind another on one connection. */
  readonly maxPipelined: number;
  readonly maxWaitMs: number;
  readonly maxPageEntries: number;
  /** A page ends with the entry that takes it past this. */
  readonly maxPageBytes: number;
  /** For a client to take a response, or one batch of events. */
  readonly maxSendMs: number;
  readonly maxTokens: number;
}

export const httpLimits: HttpLimits = Object.freeze({
  maxValueBodyBytes: 8 * MiB,
  maxTransactionBodyBytes: 16 * MiB,
  maxJobBodyBytes: 1 * MiB,
  maxJobListBytes: 16 * MiB,
  maxHeldBytes: 128 * MiB,
  freeBytes: 64 * KiB,
  maxRequests: 512,
  maxStreams: 128,
  maxPipelined: 32,
  maxWaitMs: 300_000,
  maxPageEntries: 10_000,
  maxPageBytes: 1 * MiB,
  maxSendMs: 60_000,
  maxTokens: 1_000,
});
