import { readEntries } from '../access/resuming.ts';
import type { Context } from '../command.ts';
import { parseCount } from '../input/numbers.ts';
import { jsonText, keyText } from '../text.ts';
import { inView, type RangeInput, rangeOf, type ViewInput } from '../view.ts';

interface Input extends ViewInput, RangeInput {
  reverse?: boolean;
  limit?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const limit = parseCount(input.limit, '--limit');
  const range = rangeOf(input);
  await inView(context, input, range, async (view) => {
    const request = { ...range, ...view, reverse: input.reverse, limit };
    for await (const entry of readEntries(context, request)) {
      await context.output.row(entry, ({ key, value, committed }) => [
        keyText(key),
        jsonText(value),
        ...(committed ? [] : ['tentative']),
      ]);
    }
  });
}
