import { errorFromCode, messageOf, QuorateError, StorageError } from '../../base/errors.ts';

export interface PackedError {
  readonly code: string | undefined;
  readonly message: string;
}

/** To the tab that runs the replica. `term` names one spell of one tab as that host. */
export type Request = { readonly tab: string; readonly term: string; readonly id: number } & (
  | { readonly kind: 'call'; readonly name: string; readonly input: readonly unknown[] }
  | { readonly kind: 'cancel' }
);

export type Reply = { readonly term: string; readonly id: number } & (
  | { readonly kind: 'event' | 'result'; readonly value: unknown }
  | { readonly kind: 'error'; readonly error: PackedError }
);

export type Broadcast =
  | Request
  | { readonly kind: 'who' }
  | { readonly kind: 'host'; readonly term: string }
  /** From a tab that is in view. A host that is not steps down, as browsers slow and suspend hidden tabs. */
  | { readonly kind: 'in view' };

export const hostLock = (name: string): string => `quorate:${name}`;
/** A tab holds this lock for as long as it has the replica open, and is answered on the channel of that name. */
export const tabName = (name: string, tab: string): string => `quorate:${name}:${tab}`;

export function packError(error: unknown): PackedError {
  return {
    code: error instanceof QuorateError ? error.code : undefined,
    message: messageOf(error),
  };
}

export function unpackError({ code, message }: PackedError): QuorateError {
  return code === undefined ? new StorageError(message) : errorFromCode(code, message);
}
