import { InvalidInputError } from '../../base/errors.ts';
import { parseWriteId } from '../../consensus/ids.ts';
import { parseList, parseOneOf } from '../../machine/fields.ts';
import type { Transaction } from '../../machine/transaction.ts';
import type { ReplicaState } from '../../replica/port.ts';
import type { TrackedWrite } from '../../replica/receipts.ts';
import type { Replica } from '../../replica/replica.ts';
import { Enforcer } from '../../services/bounds/enforcer.ts';
import { Unmet } from '../../services/bounds/needs.ts';
import {
  allHeld,
  type Frontier,
  formatSession,
  type Guarantee,
  guarantees,
  joined,
  lackOf,
  nothing,
  parseSession,
  type SessionState,
  spaceBytes,
} from '../../services/bounds/session-token.ts';
import { laterMoment, type Moment, type Scope, type ViewName } from '../backend.ts';
import { Client } from '../client.ts';
import { DivertedBackend } from '../diversion.ts';
import { LocalBackend } from '../local-backend.ts';
import { parseOptions } from '../options.ts';
import { parseTimeout } from './bounds.ts';
import type { SessionOptions } from './types.ts';

/** A write follows all that its replica holds, so each guarantee is kept by waiting until this one holds enough. */
export class SessionBackend extends LocalBackend {
  state: SessionState;
  /** What the token says of other shards. It follows a dot. */
  abroad = '';
  readonly #replica: Replica;
  readonly #timeoutMs: number | undefined;

  constructor(replica: Replica, state: SessionState, timeoutMs: number | undefined) {
    super(replica, timeoutMs);
    this.state = state;
    this.#replica = replica;
    this.#timeoutMs = timeoutMs;
  }

  override moment(view: ViewName, signal?: AbortSignal, scope?: Scope): Moment {
    this.throwIfClosed();
    const isCommitted = view === 'committed' || view === 'fresh';
    const choose = async (): Promise<Moment> => {
      await this.#await(
        'monotonicReads',
        'readYourWrites',
        isCommitted ? 'committed' : 'tentative',
        signal,
      );
      const moment = super.moment(view, signal, scope);
      try {
        await moment.ready;
        await this.#note('reads', (state) =>
          isCommitted ? { slot: state.decidedSlot, heads: [] } : allHeld(state),
        );
        return moment;
      } catch (error) {
        moment.release();
        throw error;
      }
    };
    return laterMoment(choose());
  }

  override submit(transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite> {
    return Enforcer.of(this.#replica).waiters.follow(this.#submit(transaction, signal));
  }

  async #submit(transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite> {
    await this.#await('writesFollowReads', 'monotonicWrites', 'tentative', signal);
    const tracked = await super.submit(transaction, signal);
    const position = parseWriteId(tracked.id);
    // One with an id of its own may be a repeat of any member's write.
    if (position === undefined) await this.#note('writes', allHeld);
    else
      this.state = {
        ...this.state,
        writes: joined(this.state.writes, { slot: 0, heads: [position] }),
      };
    return tracked;
  }

  override async find(id: string): Promise<TrackedWrite | undefined> {
    const tracked = await super.find(id);
    if (tracked) await this.#note('writes', allHeld);
    return tracked;
  }

  #await(
    ofReads: Guarantee,
    ofWrites: Guarantee,
    view: 'tentative' | 'committed',
    signal: AbortSignal | undefined,
  ): Promise<unknown> {
    const { guarantees: kept, reads, writes } = this.state;
    const frontiers = [
      kept.includes(ofReads) ? reads : nothing,
      kept.includes(ofWrites) ? writes : nothing,
    ];
    const enforcer = Enforcer.of(this.#replica);
    return enforcer.waiters.until(
      ({ state }) => {
        const lacks = frontiers
          .map((frontier) => lackOf(frontier, view, state))
          .filter((lack) => lack !== undefined);
        return (
          lacks.length === 0 ||
          new Unmet('This replica did not catch up with the session', lacks.flat())
        );
      },
      enforcer.deadline(signal, this.#timeoutMs),
    );
  }

  /** Taken after the call, so it covers at least what the call saw or did. */
  #note(part: 'reads' | 'writes', frontierOf: (state: ReplicaState) => Frontier): Promise<void> {
    return this.#replica.inspect(({ state }) => {
      this.state = { ...this.state, [part]: joined(this.state[part], frontierOf(state), state) };
    });
  }
}

/** Reads and writes that never go back in time, on this replica and on any that is given the token. */
export class Session extends Client {
  readonly #backend: SessionBackend;

  private constructor(replica: Replica, backend: SessionBackend, timeoutMs: number | undefined) {
    super(new DivertedBackend(replica, { local: backend, session: backend, timeoutMs }));
    this.#backend = backend;
  }

  /** @internal */
  static open(replica: Replica, options: SessionOptions | undefined): Session {
    const given = parseOptions(options, 'session', ['token', 'guarantees', 'timeoutMs']);
    const space = replica.space.slice(0, 2 * spaceBytes);
    const [own, ...abroad] =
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
    const timeoutMs = parseTimeout(given.timeoutMs);
    const backend = new SessionBackend(replica, { ...state, guarantees: chosen }, timeoutMs);
    backend.abroad = abroad.join('.');
    return new Session(replica, backend, timeoutMs);
  }

  /** Covers every call that has been answered. It holds no secret, and no key or value. */
  get token(): string {
    const { state, abroad } = this.#backend;
    return formatSession(state) + (abroad && `.${abroad}`);
  }
}
