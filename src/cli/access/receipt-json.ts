import type { Receipt } from '../../database/types.ts';

/** A receipt as it travels between processes. */
export type ReceiptJson = ReturnType<Receipt['toJSON']>;
