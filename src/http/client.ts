// What a request's headers and parameters say about how to read and write.
import { InvalidInputError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import type { Client } from '../database/client.ts';
import type { Session } from '../database/coordination/session.ts';
import type { Call } from './call.ts';

export interface RequestClient {
  readonly client: Client;
  /** Set only if the call may wait, since making a signal costs a tenth of a write. */
  readonly signal: AbortSignal | undefined;
}

export function clientOf({ db, exchange, query }: Call): RequestClient {
  const token = exchange.header('quorate-session');
  const timeoutMs = query.durationMs('timeout');
  let session: Session | undefined;
  if (token !== undefined) {
    session = db.session({ token: token === 'new' ? undefined : token, timeoutMs });
    exchange.session = session;
  } else if (timeoutMs !== undefined) session = db.session({ guarantees: [], timeoutMs });
  return { client: session ?? db, signal: session || db.hasBounds ? exchange.signal : undefined };
}

export function fenceOf(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new InvalidInputError(`A fence is the number that a lease was given, not ${quoted(text)}.`);
}
