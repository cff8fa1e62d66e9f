// A replica keeps its own rejected writes, with their content, until the user dismisses them.
import { toByteString } from '../base/bytes.ts';
import type { RowSource } from '../base/range.ts';
import { readRow, rejectionIndexKey } from './layout.ts';
import { decodeRejection, placeOfParked, rejectionRows } from './outcome-rows.ts';
import type { Step } from './step.ts';

type Stored = ReturnType<typeof decodeRejection>;

export type RejectedWrite = Omit<Stored, 'slot'>;

export async function findRejection(rows: RowSource, id: string): Promise<Stored | undefined> {
  const key = await rows.get(rejectionIndexKey(id));
  return key && readRow(rows, toByteString(key), decodeRejection);
}

export async function keepRejection({ ledger, draft }: Step, write: RejectedWrite): Promise<void> {
  if (await draft.get(rejectionIndexKey(write.id))) return;
  const position = placeOfParked({ feed: ledger.self, id: write.id });
  for (const [key, value] of rejectionRows({ ...write, slot: ledger.decidedSlot }, position))
    draft.set(key, value);
  ledger.local.rejections++;
}

export async function dismissRejection({ ledger, draft }: Step, id: string): Promise<boolean> {
  const key = await draft.get(rejectionIndexKey(id));
  if (key === undefined) return false;
  draft.set(toByteString(key), null);
  draft.set(rejectionIndexKey(id), null);
  ledger.local.rejections--;
  return true;
}
