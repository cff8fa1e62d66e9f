import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { randomBytes, sha256 } from '../base/crypto.ts';
import { InvalidInputError, LimitError, NoReplicaError } from '../base/errors.ts';
import { describeInput, grouped, quoted } from '../base/words.ts';
import { identityFile } from '../database/identity.ts';
import { ListFile } from '../database/list-file.ts';
import { parseOptions } from '../database/options.ts';
import { parseFlag } from '../machine/fields.ts';
import { httpLimits } from './limits.ts';

export interface TokenOptions {
  /** What to list, log and revoke it by. `token-1`, `token-2` and so on unless given. */
  name?: string;
  readOnly?: boolean;
  /** It may also submit jobs, which run programs on other machines in this member's name. */
  jobs?: boolean;
}

export interface TokenInfo {
  name: string;
  readOnly: boolean;
  jobs: boolean;
  /** In ISO 8601. */
  created: string;
}

export interface StoredToken extends Omit<TokenInfo, 'jobs'> {
  /** A token that lacks it may not submit. */
  jobs?: boolean;
  /** A token is 256 random bits, so a quick hash is as safe as a slow one. */
  hash: string;
}

/** The prefix lets a scanner for leaked secrets recognise a token. */
const tokenPrefix = 'qrt_';

/** The bearer tokens of one replica. Any process may change them, also while the replica is served. */
export class Tokens {
  readonly #directory: string;
  readonly #file: ListFile<StoredToken>;

  constructor(directory: string) {
    this.#directory = resolve(directory);
    this.#file = new ListFile(this.#directory, 'tokens', isStoredToken);
  }

  /** Only its hash is kept, so this is the one time that `token` is seen. */
  async create(options?: TokenOptions): Promise<TokenInfo & { token: string }> {
    const given = parseOptions(options, 'create', ['name', 'readOnly', 'jobs']);
    const readOnly = parseFlag(given.readOnly, 'readOnly');
    const jobs = parseFlag(given.jobs, 'jobs');
    if (readOnly && jobs)
      throw new InvalidInputError(
        'A read-only token cannot submit jobs. Ask for one or the other.',
      );
    if (given.name !== undefined) checkName(given.name);
    const token = tokenPrefix + Buffer.from(randomBytes(32)).toString('hex');
    return this.#change((tokens) => {
      const taken = new Set(tokens.map(({ name }) => name));
      let number = tokens.length + 1;
      while (taken.has(`token-${number}`)) number++;
      const name = given.name ?? `token-${number}`;
      if (taken.has(name))
        throw new InvalidInputError(
          `There is a token named ${quoted(name)}. Revoke it, or choose another name.`,
        );
      if (tokens.length >= httpLimits.maxTokens)
        throw new LimitError(`This replica has ${grouped(tokens.length)} tokens. Revoke some.`);
      const info = { name, readOnly, jobs, created: new Date().toISOString() };
      tokens.push({ ...info, hash: sha256(token) });
      return { token, ...info };
    });
  }

  async list(): Promise<TokenInfo[]> {
    this.#requireReplica();
    return this.read().map(infoOf);
  }

  /** Takes a token's name, or the token itself. Undefined if there is none such. */
  revoke(nameOrToken: string): Promise<TokenInfo | undefined> {
    return this.#change((tokens) => {
      const index = tokens.findIndex(
        ({ name, hash }) => name === nameOrToken || hash === sha256(nameOrToken),
      );
      return index < 0 ? undefined : tokens.splice(index, 1).map(infoOf)[0];
    });
  }

  /** @internal Differs whenever the file does. */
  version(): string {
    return this.#file.version();
  }

  /** @internal */
  read(): StoredToken[] {
    return this.#file.read();
  }

  async #change<T>(edit: (tokens: StoredToken[]) => T): Promise<T> {
    this.#requireReplica();
    return this.#file.change(edit);
  }

  #requireReplica(): void {
    try {
      statSync(join(this.#directory, identityFile));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EACCES') throw this.#file.cannotUse(error);
      throw new NoReplicaError(
        `There is no replica in ${this.#directory}. Make one with \`quorate init\` or \`quorate join\`, or name another directory.`,
      );
    }
  }
}

export function looksLikeToken(text: string): boolean {
  return text.startsWith(tokenPrefix);
}

function checkName(name: unknown): void {
  if (
    typeof name === 'string' &&
    /^[\p{L}\p{N}][\p{L}\p{N} ._@-]{0,63}$/u.test(name) &&
    !looksLikeToken(name)
  )
    return;
  throw new InvalidInputError(
    `A token's name is up to 64 letters and digits, with spaces or . _ @ - among them, and does not start with ${tokenPrefix}; not ${describeInput(name)}.`,
  );
}

function infoOf({ name, readOnly, jobs, created }: StoredToken): TokenInfo {
  return { name, readOnly, jobs: jobs === true, created };
}

function isStoredToken(item: Partial<StoredToken> | null): boolean {
  const texts = [item?.name, item?.created, item?.hash];
  return texts.every((text) => typeof text === 'string') && typeof item?.readOnly === 'boolean';
}
