// Tabs that run different versions of a page share one replica, so these messages and the calls in
// `calls.ts` may only be added to.
import { StorageError } from '../../base/errors.ts';
import { type ErrorCodec, errorCodec } from '../../rpc/errors.ts';
import type { Reply, Request } from '../../rpc/messages.ts';

/** The host is the tab that runs the replica. `term` names one period of one tab as the host. */
export type TabRequest = Request & { readonly tab: string; readonly term: string };
export type TabReply = Reply & { readonly term: string };

export type Broadcast =
  | TabRequest
  /** Asks the host to announce itself. */
  | { readonly kind: 'who' }
  | { readonly kind: 'host'; readonly term: string }
  /** From a visible tab. A hidden host steps down, as browsers slow and suspend hidden tabs. */
  | { readonly kind: 'in view' };

/** The host holds this lock, and listens on the channel of that name. */
export const hostLock = (name: string): string => `quorate:${name}`;
/** A tab holds this lock for as long as it has the replica open, and is answered on the channel of that name. */
export const tabName = (name: string, tab: string): string => `quorate:${name}:${tab}`;

/** An error that is not the library's has come from IndexedDB. */
export const tabErrors: ErrorCodec = errorCodec((message) => new StorageError(message));
