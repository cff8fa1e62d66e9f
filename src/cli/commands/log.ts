import { excerpt, listed } from '../../base/words.ts';
import type { LogEntry } from '../../database/types.ts';
import { readLog } from '../access/resuming.ts';
import type { Context } from '../command.ts';
import { parseCount } from '../input/numbers.ts';
import { describeOutcome } from '../outcome.ts';
import { jsonText } from '../text.ts';

const maxContentLength = 200;

interface Input {
  since?: string;
  limit?: string;
}

export async function run({ access, output }: Context, input: Input): Promise<void> {
  let wanted = parseCount(input.limit, '--limit') ?? Number.POSITIVE_INFINITY;
  const since = parseCount(input.since, '--since') ?? 0;
  const { logStart, witness } = await access.call('status', undefined);
  if (logStart > since && !witness) {
    output.note(
      `The log starts after slot ${logStart}: the history up to there has been compacted.`,
    );
  }
  for await (const entry of readLog(access, since)) {
    if (wanted-- === 0) return;
    await output.row(entry, describeEntry);
  }
}

function describeEntry(entry: LogEntry): string[] {
  const { slot, id, writer } = entry;
  return [String(slot), id, writer, describeContent(entry), describeOutcome(entry)];
}

function describeContent(entry: LogEntry): string {
  if (entry.kind === 'transaction') {
    return excerpt(jsonText({ ...entry.transaction, id: undefined }), maxContentLength);
  }
  switch (entry.kind) {
    case 'admit':
      return `${entry.member} is admitted, weight ${entry.weight}`;
    case 'ready':
      return `${entry.member} has caught up`;
    case 'weight':
      return `${entry.member} gets weight ${entry.weight}`;
    case 'role':
      return `${entry.member} gets the role ${entry.role}`;
    case 'remove':
      return `${entry.member} is removed`;
    case 'set aside':
      return `${entry.member} is set aside as absent`;
    case 'quorum':
      return `the quorum rule is ${excerpt(entry.quorum, maxContentLength)}`;
    case 'edition':
      return `the space goes to edition ${entry.edition}${entry.leftBehind.length > 0 ? `, without ${listed(entry.leftBehind)}` : ''}`;
    case 'dynamic':
      return `dynamic voting is ${entry.awayAfterSlots > 0 ? `on, after ${entry.awayAfterSlots} slots` : 'off'}`;
  }
}
