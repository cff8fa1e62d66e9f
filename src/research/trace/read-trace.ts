import { LimitError } from '../../base/errors.ts';
import { formatBytes } from '../../base/limits.ts';
import { decode, detectEncoding } from '../../tabular/encoding.ts';
import { InputFile, type Source } from '../../tabular/input-file.ts';
import { type ParseOptions, parseTrace, type Trace } from './parse-trace.ts';

const maxTraceBytes = 128 * 1024 * 1024;

export interface ReadOptions extends ParseOptions {
  readonly encoding?: string;
  readonly signal?: AbortSignal;
}

export async function readTrace(source: Source, options: ReadOptions = {}): Promise<Trace> {
  const file = await InputFile.open(source, options.signal);
  try {
    if (file.size > maxTraceBytes) {
      throw new LimitError(
        `${file.name} is larger than ${formatBytes(maxTraceBytes)}. Use a part of the trace.`,
      );
    }
    const encoding = await detectEncoding(file, options.encoding);
    let text = '';
    for await (const piece of decode(file, encoding.name)) text += piece;
    const { contacts, notes } = parseTrace(text, file.name, options);
    return { contacts, notes: encoding.note ? [encoding.note, ...notes] : notes };
  } finally {
    await file.close();
  }
}
