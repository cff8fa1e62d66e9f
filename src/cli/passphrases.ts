// Where the command line gets passphrases: a file, the environment, or the terminal. Never an argument, which `ps` shows.
import { PassphraseError } from '../base/errors.ts';
import { isEncrypted } from '../database/identity.ts';

const maxFileBytes = 4 << 10;

export class Passphrases {
  readonly #file: string | undefined;
  readonly #signal: AbortSignal;
  readonly #typed = new Map<string, string>();
  #given: Promise<string | undefined> | undefined;

  constructor(file: string | undefined, signal: AbortSignal) {
    this.#file = file;
    this.#signal = signal;
  }

  /** Undefined unless the directory is encrypted. */
  async toOpen(directory: string): Promise<string | undefined> {
    return (await isEncrypted(directory)) ? this.for(directory) : undefined;
  }

  /** A new replica is encrypted if that is asked for, or a passphrase has been given. */
  async toCreate(directory: string, isAsked: boolean | undefined): Promise<string | undefined> {
    const given = await this.#read();
    if (given !== undefined || !isAsked) return given;
    const chosen = await this.choose();
    this.#typed.set(directory, chosen);
    return chosen;
  }

  /** `subject` is what the prompt names. */
  async for(directory: string, subject: string = directory): Promise<string> {
    const known = this.#typed.get(directory) ?? (await this.#read());
    const passphrase = known ?? (await this.#ask(`Passphrase for ${subject}: `));
    this.#typed.set(directory, passphrase);
    return passphrase;
  }

  async choose(): Promise<string> {
    const chosen = await this.#ask('New passphrase: ');
    if (chosen.normalize() === (await this.#ask('Once more: ')).normalize()) return chosen;
    throw new PassphraseError('The two differ. Nothing was changed.');
  }

  /** Once only, as the file may be a pipe. */
  #read(): Promise<string | undefined> {
    this.#given ??=
      this.#file === undefined
        ? Promise.resolve(process.env.QUORATE_PASSPHRASE)
        : readPassphrase(this.#file, this.#signal);
    return this.#given;
  }

  async #ask(question: string): Promise<string> {
    if (!process.stdin.isTTY || !process.stderr.isTTY)
      throw new PassphraseError(
        'This needs a passphrase. Give --passphrase-file FILE, set QUORATE_PASSPHRASE, or leave standard input to a terminal.',
      );
    const { createInterface } = await import('node:readline/promises');
    // With no output, nothing that is typed shows.
    const lines = createInterface({ input: process.stdin, terminal: true });
    process.stderr.write(question);
    try {
      return await new Promise((resolve, reject) => {
        lines.once('SIGINT', () => process.kill(process.pid, 'SIGINT'));
        lines.once('close', () => reject(new PassphraseError('No passphrase was given.')));
        lines.question('', { signal: this.#signal }).then(resolve, reject);
      });
    } finally {
      lines.close();
      process.stderr.write('\n');
    }
  }
}

/** Reads a passphrase from the first line of a file. */
export async function readPassphrase(path: string, signal: AbortSignal): Promise<string> {
  const { readText } = await import('./input/read-text.ts');
  return (await readText(path, maxFileBytes, signal)).replace(/[\r\n].*/s, '');
}
