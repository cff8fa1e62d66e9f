import type { IncomingMessage } from 'node:http';
import { sha256 } from '../base/crypto.ts';
import { HttpError, unknownToken } from './errors.ts';
import type { StoredToken, Tokens } from './tokens.ts';

/** Accepts Basic authentication, which WebDAV clients use, but only under /dav: a browser adds it to any page's request. */
export function authorizationOf({
  headers: { authorization },
  url = '',
}: IncomingMessage): string | undefined {
  const [, encoded] = /^Basic +(\S+)$/i.exec(authorization ?? '') ?? [];
  if (encoded === undefined || !/^\/dav([/?]|$)/.test(url)) return authorization;
  const pair = Buffer.from(encoded, 'base64').toString();
  return `Bearer ${pair.slice(pair.indexOf(':') + 1)}`;
}

/** Checks bearer tokens against the file as it is now. */
export class Authenticator {
  readonly #tokens: Tokens;
  /** Looked up by hash, so the time that a lookup takes says nothing of a token. */
  #byHash = new Map<string, StoredToken>();
  #failure: unknown;
  #version: string | undefined;
  #isCurrent = false;

  constructor(tokens: Tokens) {
    this.#tokens = tokens;
  }

  identify(authorization: string | undefined): StoredToken {
    const [, secret] = /^Bearer +(\S+)$/i.exec(authorization ?? '') ?? [];
    if (secret === undefined) {
      throw new HttpError(
        'UNAUTHORIZED',
        'This route needs a token. Make one with `quorate token`, and send "Authorization: Bearer TOKEN".',
      );
    }
    this.#refresh();
    if (this.#failure !== undefined) {
      // The cause names a path, which is for the log and not for a stranger.
      const error = new HttpError(
        'FAILED',
        'The server cannot read its tokens. `quorate token list` says why.',
      );
      throw Object.assign(error, { cause: this.#failure });
    }
    const token = this.#byHash.get(sha256(secret));
    if (token === undefined) throw unknownToken();
    return token;
  }

  stillAdmits(token: StoredToken | undefined): boolean {
    this.#refresh();
    return token !== undefined && this.#byHash.has(token.hash);
  }

  /** Reloads the tokens at most once per event-loop turn, since the requests of one turn all arrived before it began. */
  #refresh(): void {
    if (this.#isCurrent) return;
    this.#isCurrent = true;
    setImmediate(() => {
      this.#isCurrent = false;
    });
    try {
      const version = this.#tokens.version();
      if (version === this.#version) return;
      this.#byHash = new Map(this.#tokens.read().map((token) => [token.hash, token]));
      this.#version = version;
      this.#failure = undefined;
    } catch (error) {
      this.#byHash.clear();
      this.#version = undefined;
      this.#failure = error;
    }
  }
}
