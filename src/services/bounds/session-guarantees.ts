// A write follows all that its replica holds, so each of a session's guarantees is kept by waiting
// until this replica holds enough.
import { parseWriteId } from '../../consensus/ids.ts';
import type { ReplicaState } from '../../replica/port.ts';
import { type Calls, laterMoment, type Moment, type SessionProgress } from '../calls.ts';
import { Unmet } from './needs.ts';
import {
  allHeld,
  type Frontier,
  type Guarantee,
  joined,
  lackOf,
  nothing,
} from './session-token.ts';
import type { Waiters } from './waiters.ts';

export function withSessionGuarantees(
  next: Calls,
  session: SessionProgress,
  waiters: Waiters,
  timeoutMs: number | undefined,
): Calls {
  const { replica } = waiters;

  const catchUp = (
    [ofReads, ofWrites]: readonly [Guarantee, Guarantee],
    view: 'tentative' | 'committed',
    signal: AbortSignal | undefined,
  ): Promise<unknown> => {
    const { guarantees, reads, writes } = session.state;
    const frontiers = [
      guarantees.includes(ofReads) ? reads : nothing,
      guarantees.includes(ofWrites) ? writes : nothing,
    ];
    return waiters.until(
      ({ state }) => {
        const lacks = frontiers
          .map((frontier) => lackOf(frontier, view, state))
          .filter((lack) => lack !== undefined);
        return (
          lacks.length === 0 ||
          new Unmet('This replica did not catch up with the session', lacks.flat())
        );
      },
      waiters.deadline(signal, timeoutMs),
    );
  };

  /** The frontier is taken after the call, so it covers at least what the call saw or did. */
  const note = (
    part: 'reads' | 'writes',
    frontierOf: (state: ReplicaState) => Frontier,
  ): Promise<void> =>
    replica.inspect(({ state }) => {
      session.state = {
        ...session.state,
        [part]: joined(session.state[part], frontierOf(state), state),
      };
    });

  const read = async (...[view, signal, scope]: Parameters<Calls['moment']>): Promise<Moment> => {
    const isCommitted = view === 'committed' || view === 'fresh';
    await catchUp(
      ['monotonicReads', 'readYourWrites'],
      isCommitted ? 'committed' : 'tentative',
      signal,
    );
    const moment = next.moment(view, signal, scope);
    try {
      await moment.ready;
      await note('reads', (state) =>
        isCommitted ? { slot: state.decidedSlot, heads: [] } : allHeld(state),
      );
      return moment;
    } catch (error) {
      moment.release();
      throw error;
    }
  };

  const write: Calls['submit'] = async (transaction, signal) => {
    await catchUp(['writesFollowReads', 'monotonicWrites'], 'tentative', signal);
    const tracked = await next.submit(transaction, signal);
    const position = parseWriteId(tracked.id);
    // A write with an id of its own may be a repeat of any member's write.
    if (position === undefined) await note('writes', allHeld);
    else
      session.state = {
        ...session.state,
        writes: joined(session.state.writes, { slot: 0, heads: [position] }),
      };
    return tracked;
  };

  return {
    ...next,
    moment(view, signal, scope) {
      replica.throwIfClosed();
      return laterMoment(read(view, signal, scope));
    },
    submit: (transaction, signal) => waiters.follow(write(transaction, signal)),
    async find(id) {
      const tracked = await next.find(id);
      if (tracked) await note('writes', allHeld);
      return tracked;
    },
  };
}
