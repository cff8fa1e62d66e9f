import { readEntries } from '../access/resuming.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { printableLines } from '../text.ts';
import { inView, type RangeInput, rangeOf, type ViewInput } from '../view.ts';

interface Input extends ViewInput, RangeInput {
  format?: 'jsonl' | 'csv';
  bom?: boolean;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { output } = context;
  const csv = input.format === 'csv';
  if (csv && output.json) {
    throw new CommandError('USAGE', '--json cannot go with --format csv. Leave out one of them.');
  }
  if (input.bom && !csv) {
    throw new CommandError('USAGE', '--bom is for CSV. Add --format csv, or leave it out.');
  }
  const format = csv
    ? (await import('../../tabular/export-csv.ts')).exportCsv
    : (await import('../../tabular/export-jsonl.ts')).exportJsonLines;
  const range = rangeOf(input);
  // Escapes leave JSON's data unchanged. CSV has none, so it gets them only on a terminal.
  const escapes = !csv || process.stdout.isTTY;
  let mark = input.bom ? '\ufeff' : '';
  await inView(context, input, range, async (view) => {
    for await (const piece of format(readEntries(context, { ...range, ...view }))) {
      await output.write(mark + (escapes ? printableLines(piece) : piece));
      mark = '';
    }
  });
}
