import { access, constants, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { InvalidInputError, messageOf } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import { pageOf } from '../report/svg.ts';
import { CommandError } from './failure.ts';

/** Fails if the chart cannot be written there. Call it before the work, which can be long. */
export async function checkChartPath(path: string): Promise<void> {
  if (!/\.(svg|html?)$/i.test(path)) {
    throw new InvalidInputError(`--chart must end in .svg or .html, not ${quoted(path)}.`);
  }
  await access(dirname(path), constants.W_OK).catch(() => {
    throw new InvalidInputError(
      `The chart cannot go in ${quoted(dirname(path))}. Name a folder that exists and can be written.`,
    );
  });
}

export async function saveChart(path: string, title: string, svg: string): Promise<void> {
  await writeFile(path, /\.svg$/i.test(path) ? svg : pageOf(title, svg)).catch((error: unknown) => {
    throw new CommandError('FAILED', `Could not write the chart: ${messageOf(error)}.`);
  });
}
