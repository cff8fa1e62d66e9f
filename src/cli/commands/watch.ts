import { type SeenChange, type WatchUpdate, watchChanges } from '../access/watching.ts';
import type { Context } from '../command.ts';
import { withDeadline } from '../deadline.ts';
import { parseCount, parseDuration } from '../input/numbers.ts';
import { describeOutcome } from '../outcome.ts';
import type { Output } from '../output.ts';
import { jsonText, keyText } from '../text.ts';
import { type RangeInput, rangeOf } from '../view.ts';

interface Input extends RangeInput {
  committed?: boolean;
  limit?: string;
  timeout?: string;
}

export async function run({ access, output, signal }: Context, input: Input): Promise<void> {
  const timeoutMs = parseDuration(input.timeout, '--timeout');
  let wanted = parseCount(input.limit, '--limit') ?? Number.POSITIVE_INFINITY;
  const request = { ...rangeOf(input), committed: input.committed };
  const follow = async (deadline: AbortSignal): Promise<void> => {
    for await (const update of watchChanges(access, request, deadline)) {
      await print(output, update);
      if (update.type === 'change') wanted--;
      if (wanted <= 0) return;
    }
  };
  try {
    await withDeadline(timeoutMs, signal, follow, () => {});
  } catch (error) {
    // Ctrl-C is the usual way to end a watch.
    if (!signal.aborted) throw error;
  }
}

async function print(output: Output, update: WatchUpdate): Promise<void> {
  if (update.type === 'change') return output.row(update.change, describeChange);
  if (update.type === 'ready') return output.note('Watching for changes. Stop with Ctrl-C.');
  if (update.compared) {
    return output.note('Watching again after a break. Keys that changed show their latest value.');
  }
  output.note('Watching again after a break. Changes may be missing: list the keys again.');
  if (output.json) await output.record({ gap: true });
}

function describeChange(change: SeenChange): string[] {
  return [
    keyText(change.key),
    change.value === undefined ? '(absent)' : jsonText(change.value),
    [change.id, describeOutcome(change)].filter(Boolean).join(' '),
  ];
}
