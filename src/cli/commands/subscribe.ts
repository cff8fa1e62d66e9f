import type { Context } from '../command.ts';
import { parseCount, parseDuration, parseMargin } from '../input/numbers.ts';
import { timeoutOf } from '../session.ts';

interface Input {
  key: string;
  within: string;
  method?: 'partition' | 'share';
  lease?: string;
  fixed?: boolean;
  eager?: boolean;
  writer?: string[];
  limit?: string;
  timeout?: string;
}

export async function run({ access, output, signal }: Context, input: Input): Promise<void> {
  const { key, method, eager } = input;
  let wanted = parseCount(input.limit, '--limit') ?? Number.POSITIVE_INFINITY;
  const within = parseMargin(input.within, '--within');
  const leaseMs = parseDuration(input.lease, '--lease');
  const request = {
    key,
    within,
    method,
    eager,
    leaseMs,
    rebalance: !input.fixed,
    writers: input.writer,
    timeoutMs: timeoutOf(input),
  };
  try {
    for await (const value of wanted > 0 ? access.stream('subscribe', () => request) : []) {
      await output.result({ value, within }, String(value));
      if (--wanted === 0) return;
    }
  } catch (error) {
    // Ctrl-C is the usual way to end it.
    if (!signal.aborted) throw error;
  }
}
