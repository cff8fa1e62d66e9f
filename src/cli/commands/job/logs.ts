import { counted } from '../../../base/words.ts';
import type { LogPiece } from '../../../jobs/types.ts';
import type { Context } from '../../command.ts';
import { parseCount } from '../../input/numbers.ts';
import { printableLines } from '../../text.ts';
import { withRemark } from './progress.ts';

type Input = { id: string; follow?: boolean; rank?: string; attempt?: string };

export function run(context: Context, input: Input): Promise<void> {
  const printing = print(context, input);
  return input.follow ? withRemark(context, input.id, printing) : printing;
}

async function print({ access, output }: Context, input: Input): Promise<void> {
  const request = {
    id: input.id,
    follow: input.follow,
    rank: parseCount(input.rank, '--rank'),
    attempt: parseCount(input.attempt, '--attempt'),
  };
  const decoders = { stdout: new TextDecoder(), stderr: new TextDecoder() };
  let shown = { attempt: 0, stdout: 0, stderr: 0 };
  let seen = { stdout: 0, stderr: 0 };
  // Under a new holder the log starts over.
  const again = (): typeof request => {
    seen = { stdout: 0, stderr: 0 };
    return request;
  };
  const show = async ({ stream, bytes, attempt }: LogPiece): Promise<void> => {
    const text = decoders[stream].decode(bytes, { stream: true });
    if (output.json) return output.record({ stream, attempt, text });
    // A terminal must not obey what another member's program has printed. A file gets the bytes.
    const safe = process[stream].isTTY
      ? Buffer.from(text.split('\t').map(printableLines).join('\t'))
      : bytes;
    if (stream === 'stdout') await output.bytes(safe);
    else await new Promise((written) => process.stderr.write(safe, written));
  };
  for await (const { stream, bytes, attempt, skipped = 0 } of access.stream('jobLogs', again)) {
    if (attempt !== shown.attempt) {
      if (shown.attempt > 0)
        output.note(`quorate: The job has begun again, for attempt ${attempt}.`);
      shown = { attempt, stdout: 0, stderr: 0 };
      again();
    }
    seen[stream] += skipped;
    if (seen[stream] > shown[stream]) {
      const lost = counted(seen[stream] - shown[stream], 'earlier byte');
      output.note(`quorate: Only the end of this run's ${stream} was kept, and not ${lost}.`);
      shown[stream] = seen[stream];
    }
    const fresh = bytes.subarray(Math.max(0, shown[stream] - seen[stream]));
    seen[stream] += bytes.length;
    shown[stream] += fresh.length;
    if (fresh.length > 0) await show({ stream, bytes: fresh, attempt });
  }
  if (input.attempt !== undefined && shown.attempt === 0)
    output.note('quorate: That run has printed nothing, or its log was lost with its worker.');
}
