// Remote calls, for the three places that make them: between members about shards, between commands
// on one directory, and between a browser's tabs. This layer matches answers to calls and carries
// errors, aborts and streams. Each user supplies the transport, which encodes and delivers messages.
//
// Tabs of different versions exchange these messages as they are, so fields may only be added.

export type Request =
  | {
      readonly kind: 'call';
      /** Absent if the caller wants no answer. */
      readonly id?: number;
      readonly name: string;
      readonly input: unknown;
      /** How long the server should work on the call. The handler enforces it. */
      readonly timeoutMs?: number;
    }
  | { readonly kind: 'cancel'; readonly id: number };

/** A call gets any number of events, and then one result or one error. */
export type Reply =
  | { readonly kind: 'event' | 'result'; readonly id: number; readonly value: unknown }
  | { readonly kind: 'error'; readonly id: number; readonly error: unknown };
