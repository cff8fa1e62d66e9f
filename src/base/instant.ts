// How long ago something happened on this machine, also if that was before a restart.
import { Reader, Writer } from './codec.ts';
import type { Environment } from './environment.ts';

type Clocks = Pick<Environment, 'nowMs' | 'steadyMs'>;

/** Both clocks, rounded down. The steady one cannot be set, and the wall clock runs on during sleep. */
export interface Instant {
  readonly wallMs: number;
  readonly steadyMs: number;
}

const toleranceMs = 1_000;

export function instantNow(clocks: Clocks): Instant {
  return {
    wallMs: Math.max(0, Math.floor(clocks.nowMs())),
    steadyMs: Math.floor(clocks.steadyMs()),
  };
}

/** Undefined if the clocks disagree: the machine has since slept or restarted, or its clock was set. */
export function elapsedSince(
  then: Instant,
  clocks: Clocks,
): { leastMs: number; mostMs: number } | undefined {
  const [byWall, bySteady] = [clocks.nowMs() - then.wallMs, clocks.steadyMs() - then.steadyMs];
  if (bySteady < 0 || Math.abs(byWall - bySteady) > toleranceMs) return undefined;
  return {
    leastMs: Math.max(0, Math.min(byWall, bySteady) - 1),
    mostMs: Math.max(byWall, bySteady),
  };
}

export function writeInstant(writer: Writer, { wallMs, steadyMs }: Instant): Writer {
  return writer.uint(wallMs).uint(steadyMs);
}

export function readInstant(reader: Reader): Instant {
  return { wallMs: reader.uint(), steadyMs: reader.uint() };
}

/** With a number that says which of a series of events it was. */
export function encodeInstant(instant: Instant, count: number): Uint8Array {
  return writeInstant(new Writer(32), instant).uint(count).finish();
}

export function decodeInstant(bytes: Uint8Array): Instant & { readonly count: number } {
  const reader = new Reader(bytes, 'instant');
  return reader.end({ ...readInstant(reader), count: reader.uint() });
}
