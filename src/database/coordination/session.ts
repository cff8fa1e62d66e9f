import { InvalidInputError } from '../../base/errors.ts';
import { parseList, parseOneOf } from '../../machine/fields.ts';
import {
  formatSession,
  guarantees,
  nothing,
  parseSession,
  spaceBytes,
} from '../../services/bounds/session-token.ts';
import type { SessionProgress } from '../../services/calls.ts';
import { Client } from '../client.ts';
import { parseOptions } from '../options.ts';
import type { Runtime } from '../runtime.ts';
import { parseTimeout } from './bounds.ts';
import type { SessionOptions } from './types.ts';

/** Reads and writes that never go back in time, on this replica and on any that is given the token. */
export class Session extends Client {
  readonly #progress: SessionProgress;

  private constructor(runtime: Runtime, session: SessionProgress, timeoutMs: number | undefined) {
    super(runtime.backend({ session, timeoutMs }));
    this.#progress = session;
  }

  /** @internal */
  static open(runtime: Runtime, options: SessionOptions | undefined): Session {
    const given = parseOptions(options, 'session', ['token', 'guarantees', 'timeoutMs']);
    const space = runtime.replica.space.slice(0, 2 * spaceBytes);
    const [own, ...others] =
      typeof given.token === 'string' ? given.token.split('.') : [given.token];
    const state =
      own === undefined
        ? { space, guarantees, reads: nothing, writes: nothing }
        : parseSession(own);
    if (state.space !== space)
      throw new InvalidInputError(
        "The session's token is from another space. Start a new session.",
      );
    const chosen =
      given.guarantees === undefined
        ? state.guarantees
        : parseList(given.guarantees, 'guarantees', (name, at) => parseOneOf(name, at, guarantees));
    const progress = { state: { ...state, guarantees: chosen }, otherShards: others.join('.') };
    return new Session(runtime, progress, parseTimeout(given.timeoutMs));
  }

  /** Covers every call that has been answered. It holds no secret, and no key or value. */
  get token(): string {
    const { state, otherShards } = this.#progress;
    return formatSession(state) + (otherShards && `.${otherShards}`);
  }
}
