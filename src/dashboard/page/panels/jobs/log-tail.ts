// Follows a job's log, and keeps the end of it.
import { useEffect, useState } from 'preact/hooks';
import { type Api, Failure } from '../../api.ts';

const maxLines = 500;
const maxLineLength = 2000;
const redrawMs = 100;
const retryMs = 3000;

export interface LogLine {
  readonly number: number;
  readonly stream: string;
  readonly text: string;
}

export interface LogTail {
  lines: readonly LogLine[];
  hasEnded: boolean;
  problem?: string;
}

/** The last lines of the latest attempt. */
class Lines {
  kept: LogLine[] = [];
  #attempt = 0;
  #isMidLine = false;

  add(stream: string, attempt: number, text: string): void {
    if (attempt !== this.#attempt) this.kept = [];
    this.#attempt = attempt;
    for (const [part] of text.matchAll(/[^\n]*\n|[^\n]+/g)) {
      const last = this.kept.at(-1);
      const begun = this.#isMidLine && last?.stream === stream ? this.kept.pop() : undefined;
      const whole = (begun?.text ?? '') + part.replace(/\n$/, '');
      this.kept.push({
        number: begun?.number ?? (last?.number ?? 0) + 1,
        stream,
        text: whole.length > maxLineLength ? `…${whole.slice(1 - maxLineLength)}` : whole,
      });
      this.#isMidLine = !part.endsWith('\n');
    }
    this.kept = this.kept.slice(-maxLines);
  }
}

export function useLogTail(api: Api, path: string): LogTail {
  const [tail, setTail] = useState<LogTail>({ lines: [], hasEnded: false });

  useEffect(() => {
    const unmounted = new AbortController();
    const { signal } = unmounted;
    let redraw: number | undefined;
    let retry: number | undefined;

    // A stream always starts at the log's beginning.
    async function follow(): Promise<void> {
      const lines = new Lines();
      const show = (hasEnded: boolean): void => {
        clearTimeout(redraw);
        redraw = undefined;
        setTail({ lines: [...lines.kept], hasEnded });
      };
      let problem = 'The log broke off.';
      try {
        for await (const { event, data } of eventsOf(await api.open(path, { signal }))) {
          if (event === 'end') return show(true);
          if (event === 'error') throw new Failure(0, data.message);
          lines.add(event, data.attempt, data.skipped ? `${data.text}…` : data.text);
          redraw ??= window.setTimeout(() => show(false), redrawMs);
        }
      } catch (error) {
        if (error instanceof Failure) problem = error.message;
      }
      if (signal.aborted) return;
      if (redraw !== undefined) show(false);
      setTail((shown) => ({ ...shown, problem }));
      retry = window.setTimeout(follow, retryMs);
    }

    void follow();
    return () => {
      unmounted.abort();
      clearTimeout(redraw);
      clearTimeout(retry);
    };
  }, [api, path]);

  return tail;
}

interface LogEvent {
  event: string;
  data: { attempt: number; text: string; skipped?: number; message: string };
}

/** `EventSource` cannot send a token. */
async function* eventsOf({ body }: Response): AsyncGenerator<LogEvent> {
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  for (let next = await reader?.read(); next && !next.done; next = await reader?.read()) {
    const blocks = (rest + next.value).split('\n\n');
    rest = blocks.pop() ?? '';
    for (const block of blocks) {
      const [, event, data] = /^event: (\w+)\ndata: (.*)$/s.exec(block) ?? [];
      if (event && data) yield { event, data: JSON.parse(data) };
    }
  }
}
