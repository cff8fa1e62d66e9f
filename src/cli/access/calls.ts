// Requests with one answer. Each export runs in the process that holds the store, and becomes
// `access.call('name', input)` in every command. A call is repeated if its holder goes away, so it
// must be safe to repeat. A holder that leaves fires the signal, then waits for the call to end.

import type {
  AddOptions,
  BackupResult,
  DeleteOptions,
  Entry,
  InviteOptions,
  MemberList,
  PutOptions,
  RangeOptions,
  Receipt,
  Status,
  SyncResult,
} from '../../database/types.ts';
import type { Database, Verification } from '../../index.ts';
import type { Key } from '../../state/keys.ts';
import type { TransactionJson } from '../../state/transaction-json.ts';
import type { Value } from '../../state/value.ts';

export { changeMembers } from './member-changes.ts';

export type ReceiptJson = ReturnType<Receipt['toJSON']>;

export type Write =
  | ({ kind: 'put'; key: Key; value: unknown } & PutOptions)
  | ({ kind: 'add'; key: Key; by: number | bigint } & AddOptions)
  | ({ kind: 'delete'; key: Key } & DeleteOptions)
  | { kind: 'transaction'; transaction: TransactionJson };

/** Use `access.write`, which makes this safe to repeat. */
export async function write(database: Database, request: Write): Promise<ReceiptJson> {
  return (await submit(database, request)).toJSON();
}

function submit(database: Database, request: Write): Promise<Receipt> {
  switch (request.kind) {
    case 'put': {
      const { key, value, id, ifAbsent } = request;
      return database.put(key, value, { id, ifAbsent, ...equalityOf(request) });
    }
    case 'add': {
      const { key, by, id, min, max } = request;
      return database.add(key, by, { id, min, max });
    }
    case 'delete':
      return database.delete(request.key, { id: request.id, ...equalityOf(request) });
    case 'transaction':
      return database.submit(request.transaction);
  }
}

/** To the library, an `ifEquals` that is given but undefined demands that the key be absent. */
function equalityOf({ ifEquals }: DeleteOptions): DeleteOptions {
  return ifEquals === undefined ? {} : { ifEquals };
}

export async function receipt(database: Database, id: string): Promise<ReceiptJson | undefined> {
  return (await database.receipt(id))?.toJSON();
}

/** The receipt, once the write is final. */
export async function outcome(
  database: Database,
  id: string,
  signal: AbortSignal,
): Promise<ReceiptJson | undefined> {
  const found = await database.receipt(id);
  await found?.wait({ signal });
  return found?.toJSON();
}

export function dismiss(database: Database, id: string): Promise<boolean> {
  return database.dismiss(id);
}

export function entry(
  database: Database,
  { key, committed }: { key: Key; committed?: boolean },
): Promise<Entry<Value, Key> | undefined> {
  return (committed ? database.committed : database).entry(key);
}

/** Waits until the committed view of the range holds every write that was final at the call. */
export async function freshen(
  database: Database,
  range: RangeOptions,
  signal: AbortSignal,
): Promise<void> {
  for await (const _ of database.fresh.list({ ...range, limit: 1, signal })) break;
}

export async function status(database: Database): Promise<Status> {
  return database.status();
}

export function members(database: Database): Promise<MemberList> {
  return database.members.list();
}

export function lendSeat(database: Database, holder: string): Promise<void> {
  return database.members.lend(holder);
}

export function returnSeat(database: Database, lender: string): Promise<void> {
  return database.members.return(lender);
}

/** The path must be absolute, as the holder has a working directory of its own. */
export function backup(
  database: Database,
  path: string,
  signal: AbortSignal,
): Promise<BackupResult> {
  return database.backup(path, { signal });
}

export function verify(
  database: Database,
  _: undefined,
  signal: AbortSignal,
): Promise<Verification> {
  return database.verify({ signal });
}

export function compact(database: Database): Promise<void> {
  return database.compact();
}

/** A repeat leaves behind a token that nobody has seen, which expires. */
export function invite(database: Database, options: InviteOptions): Promise<string> {
  return database.invite(options);
}

export function sync(
  database: Database,
  address: string,
  signal: AbortSignal,
): Promise<SyncResult> {
  return database.sync(address, { signal });
}

/** Does nothing, so that the time to open the store is not charged to a deadline. */
export async function ping(): Promise<void> {}
