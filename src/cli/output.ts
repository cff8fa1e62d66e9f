import { messageOf, systemCode } from '../base/errors.ts';
import { abortable } from '../base/waiting.ts';
import type { Value } from '../machine/value.ts';
import { CommandError } from './failure.ts';
import { jsonText, printable, printableLines } from './text.ts';

const chunkLength = 64 * 1024;

/** Whoever read standard output has gone, as `head` does. This is not a failure. */
export class OutputClosedError extends Error {}

/** Plain words: one line, or the columns of one line. */
type Line = string | readonly string[];

/** Standard output and standard error. Await each write: that is what slows a command down. */
export class Output {
  /** Whether `--json` was given. */
  readonly json: boolean;
  readonly #signal: AbortSignal;
  #unsent = '';
  #sendSoon: NodeJS.Immediate | undefined;
  #sent: Promise<void> = Promise.resolve();
  #noted: Promise<unknown> | undefined;
  #error: Error | undefined;

  constructor(json: boolean, signal: AbortSignal) {
    this.json = json;
    this.#signal = signal;
    // Each write's callback gets the error too.
    process.stdout.on('error', () => {});
  }

  /** A command's answer: `data` with `--json`, else the lines. */
  async result(data: object, ...lines: Line[]): Promise<void> {
    if (this.json) return this.record(data);
    for (const line of lines) await this.line(line);
  }

  /** One row of a stream: `data` with `--json`, else the line that `describe` gives. */
  row<T extends object>(data: T, describe: (data: T) => Line): Promise<void> {
    return this.json ? this.record(data) : this.line(describe(data));
  }

  /** One line of JSON, with or without `--json`. */
  record(data: Value | object): Promise<void> {
    return this.write(`${jsonText(data)}\n`);
  }

  line(line: Line): Promise<void> {
    const text = typeof line === 'string' ? printable(line) : line.map(printable).join('\t');
    return this.write(`${text}\n`);
  }

  /** Text exactly as given, with nothing escaped. */
  async write(text: string): Promise<void> {
    if (this.#error) throw this.#error;
    this.#unsent += text;
    if (this.#unsent.length + process.stdout.writableLength >= chunkLength) await this.flush();
    else this.#sendSoon ??= setImmediate(() => this.#send());
  }

  /** Bytes exactly as given. */
  async bytes(bytes: Uint8Array): Promise<void> {
    this.#send();
    this.#hand(bytes);
    await this.flush();
  }

  /** A remark for the user, on standard error. */
  note(text: string): void {
    if (this.#noted === undefined) process.stderr.on('error', () => {});
    this.#noted = new Promise((done) => process.stderr.write(`${printableLines(text)}\n`, done));
  }

  /** Waits until the operating system has taken everything written so far. */
  async flush(): Promise<void> {
    this.#send();
    await abortable(this.#sent, this.#signal, 'writing the output');
    if (this.#error) throw this.#error;
  }

  /** The last step before the process exits. */
  async close(): Promise<void> {
    await this.flush().catch(() => {});
    await this.#noted;
  }

  #send(): void {
    clearImmediate(this.#sendSoon);
    this.#sendSoon = undefined;
    const text = this.#unsent;
    this.#unsent = '';
    this.#hand(text);
  }

  #hand(text: string | Uint8Array): void {
    if (text.length === 0 || this.#error) return;
    this.#sent = new Promise<void>((resolve, reject) => {
      process.stdout.write(text, (error) => (error ? reject(error) : resolve()));
    }).catch((error: unknown) => {
      this.#error ??= ['EPIPE', 'ECONNRESET'].includes(systemCode(error) ?? '')
        ? new OutputClosedError()
        : new CommandError('FAILED', `Could not write the output: ${messageOf(error)}.`);
    });
  }
}
