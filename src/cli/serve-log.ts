import { counted } from '../base/words.ts';
import type { RequestRecord } from '../http/api.ts';
import type { Output } from './output.ts';

export type Level = 'info' | 'warn' | 'error';

const windowMs = 60_000;
const maxProblemsPerWindow = 30;
/** Past this, whatever reads the log has stalled, and lines are dropped. */
const maxUnsentBytes = 1 << 20;

/** What `serve` says on standard error: lines of text, or of JSON. */
export class ServeLog {
  readonly #output: Output;
  readonly #isJson: boolean;
  readonly #logsAllRequests: boolean;
  #problems = 0;

  constructor(output: Output, isJson: boolean, logsAllRequests: boolean) {
    this.#output = output;
    this.#isJson = isJson;
    this.#logsAllRequests = logsAllRequests;
  }

  write(level: Level, event: string, message: string, fields?: object): void {
    if (process.stderr.writableLength > maxUnsentBytes) return;
    const time = new Date().toISOString();
    this.#output.note(
      this.#isJson
        ? JSON.stringify({ time, level, event, message, ...fields })
        : `${time} ${message}`,
    );
  }

  /** Refusals and failures are always told, but a stranger cannot fill the disk with them. */
  request(record: RequestRecord): void {
    const { route, status, from, tokenName, code, cause } = record;
    const isProblem = status === 401 || status === 403 || status >= 500;
    if (!this.#logsAllRequests && !(isProblem && this.#hasRoomForProblem())) return;
    const ms = Math.round(record.ms * 10) / 10;
    const who = `${from ?? 'unknown'}${tokenName ? ` as ${tokenName}` : ''}`;
    const message = `${route} ${status}${code ? ` ${code}` : ''} in ${ms} ms, from ${who}${cause ? `: ${cause}` : '.'}`;
    const level = status >= 500 ? 'error' : isProblem ? 'warn' : 'info';
    this.write(level, 'request', message, { ...record, ms });
  }

  #hasRoomForProblem(): boolean {
    if (this.#problems === 0) setTimeout(() => this.#endWindow(), windowMs).unref();
    return ++this.#problems <= maxProblemsPerWindow;
  }

  #endWindow(): void {
    const count = this.#problems - maxProblemsPerWindow;
    if (count > 0)
      this.write('warn', 'left-out', `Left out ${counted(count, 'more failed request')}.`, {
        count,
      });
    this.#problems = 0;
  }
}
