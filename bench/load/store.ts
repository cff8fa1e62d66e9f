import type { Pair } from './data.ts';

export type Consistency = 'linearizable' | 'serializable';

/** Whether a transfer reads both balances and writes them back, or adds to them unread. */
export type TransferStyle = 'read and write' | 'add';

export interface Transfer {
  readonly from: string;
  readonly to: string;
  readonly amount: number;
}

export interface TransferResult {
  readonly attempts: number;
  readonly isCommitted: boolean;
}

/** What the loads ask of Quorate and of etcd alike. A write resolves when it is committed. */
export interface Store {
  put(key: string, value: string): Promise<void>;
  /** In one transaction. */
  putAll(pairs: readonly (Pair | readonly [key: string, balance: number])[]): Promise<void>;
  get(key: string, consistency: Consistency): Promise<string | number | undefined>;
  /** A conditional write, retried until it commits. False if `isOver` came first. */
  modify(key: string, change: (value: string) => string, isOver: () => boolean): Promise<boolean>;
  transfer(transfer: Transfer, style: TransferStyle): Promise<TransferResult>;
}
