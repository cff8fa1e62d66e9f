import type * as calls from './calls.ts';
import type * as streams from './streams.ts';

type Calls = typeof calls;
type Streams = typeof streams;

export type CallName = keyof Calls;
export type CallInput<N extends CallName> =
  Parameters<Calls[N]> extends [unknown, infer Input, ...unknown[]] ? Input : undefined;
export type CallResult<N extends CallName> = Awaited<ReturnType<Calls[N]>>;

export type StreamName = keyof Streams;
export type StreamInput<N extends StreamName> =
  Parameters<Streams[N]> extends [unknown, infer Input, ...unknown[]] ? Input : undefined;
export type StreamItem<N extends StreamName> =
  ReturnType<Streams[N]> extends AsyncIterable<infer Item> ? Item : never;

/** A way to the store: this process's own `Holder`, or a `Link` to another's. */
export interface HolderHandle {
  readonly remote: boolean;
  call(name: CallName, input: unknown, signal: AbortSignal): Promise<unknown>;
  stream(name: StreamName, input: unknown, signal: AbortSignal): AsyncIterable<unknown>;
}

/** The holder left before it answered in full. The request may or may not have run. */
export class HolderGoneError extends Error {
  /** It left so that `serve` or a repair could take the store, which others should not snatch. */
  readonly handedOver: boolean;

  constructor(handedOver = false) {
    super('The command that held the store has gone.');
    this.handedOver = handedOver;
  }
}
