import type { Context } from '../../command.ts';
import { parseCount, parseDuration, parseMargin } from '../../input/numbers.ts';
import { failAsRejected, reportOutcome } from '../../outcome.ts';
import { timeoutOf } from '../../session.ts';

interface Input {
  prefix: string;
  numerical?: string;
  unit?: 'amount' | 'writes';
  order?: string;
  staleness?: string;
  lazy?: boolean;
  timeout?: string;
  writer?: string[];
  at?: string[];
  wait?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { prefix, unit, at } = input;
  const waitMs = parseDuration(input.wait, '--wait');
  const bound = {
    prefix,
    numerical:
      input.numerical === undefined ? undefined : parseMargin(input.numerical, '--numerical'),
    unit,
    order: parseCount(input.order, '--order'),
    stalenessMs: parseDuration(input.staleness, '--staleness'),
    eager: !input.lazy,
    timeoutMs: timeoutOf(input),
    writers: input.writer,
    at,
  };
  await reportOutcome(
    context,
    await context.access.call('setBound', bound).catch(failAsRejected),
    waitMs,
  );
}
