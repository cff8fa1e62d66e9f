import type { Key } from '../machine/keys.ts';
import type { TransactionJson } from '../machine/transaction-json.ts';
import type { Value } from '../machine/value.ts';
import type { Abortable, DeleteOptions, PutOptions, Receipt } from './types.ts';

/** The calls of a `Client` that collections, escrow, leases and procedures are built on. */
export interface KeyCalls {
  get(key: Key): Promise<Value | undefined>;
  put(key: Key, value: unknown, options?: PutOptions): Promise<Receipt>;
  patch(key: Key, changes: object, options?: DeleteOptions): Promise<Receipt>;
  delete(key: Key, options?: DeleteOptions): Promise<Receipt>;
  submit(transaction: TransactionJson, options?: Abortable): Promise<Receipt>;
  receipt(id: string): Promise<Receipt | undefined>;
  holdOpenFor(work: Promise<unknown>): void;
}
