// Requests with one answer. Each export runs in the process that holds the store, and becomes
// `access.call('name', input)` in every command. A call is repeated if its holder goes away, so it
// must be safe to repeat. A holder that leaves fires the signal, then waits for the call to end.

import type {
  AddOptions,
  BackupResult,
  BundleInfo,
  BundleResult,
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
import { fileService } from '../../files/attach.ts';
import type { Client, Database, Verification } from '../../index.ts';
import type { Key } from '../../machine/keys.ts';
import { type TransactionJson, withFence } from '../../machine/transaction-json.ts';
import type { Value } from '../../machine/value.ts';
import type { Target } from '../input/addresses.ts';
import type { ReceiptJson } from './receipt-json.ts';
import { clientFor, type RequestOptions, type ViewRequest, viewOf } from './request-options.ts';

export * from './coordination.ts';
export { fileCall } from './files.ts';
export {
  awaitJob,
  cancelJob,
  findWorkers,
  listJobs,
  listWorkers,
  removeJob,
  submitJob,
} from './jobs.ts';
export { changeMembers, upgrade } from './member-changes.ts';
export * from './shards.ts';

export type Write = RequestOptions & { fence?: number } & (
    | ({ kind: 'put'; key: Key; value: unknown } & PutOptions)
    | ({ kind: 'add'; key: Key; by: number | bigint } & AddOptions)
    | ({ kind: 'delete'; key: Key } & DeleteOptions)
    | { kind: 'transaction'; transaction: TransactionJson }
  );

/** With the session's token, if the write was made in one. */
export type Written = ReceiptJson & { token?: string };

/** Commands call `access.write` instead, which makes this safe to repeat. */
export async function write(
  database: Database,
  request: Write,
  signal: AbortSignal,
): Promise<Written> {
  const client = clientFor(database, request);
  const receipt = (await submit(client, request, signal)).toJSON();
  return request.session === undefined ? receipt : { ...receipt, token: client.token };
}

function submit(client: Client, request: Write, signal: AbortSignal): Promise<Receipt> {
  const { fence } = request;
  switch (request.kind) {
    case 'put': {
      const { key, value, id, ifAbsent } = request;
      return client.put(key, value, { id, fence, signal, ifAbsent, ...equalityOf(request) });
    }
    case 'add': {
      const { key, by, id, min, max, escrow } = request;
      return client.add(key, by, { id, fence, signal, min, max, escrow });
    }
    case 'delete':
      return client.delete(request.key, { id: request.id, fence, signal, ...equalityOf(request) });
    case 'transaction':
      return client.submit(withFence(request.transaction, fence), { signal });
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
  request: ViewRequest & { key: Key },
  signal: AbortSignal,
): Promise<Entry<Value, Key> | undefined> {
  return viewOf(clientFor(database, request), request).entry(request.key, { signal });
}

/** Waits until the view has caught up with the session, and gives a token that covers all of it. */
export async function noteRead(
  database: Database,
  request: ViewRequest & { range: RangeOptions },
  signal: AbortSignal,
): Promise<string | undefined> {
  const client = clientFor(database, request);
  await viewOf(client, { ...request, local: true, fresh: false })
    .list({ ...request.range, limit: 0, signal })
    .next();
  return client.token;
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
  { address, s3 }: Target,
  signal: AbortSignal,
): Promise<SyncResult> {
  return database.sync(address, { s3, signal });
}

/** The paths of bundles must be absolute too. */
export function writeBundle(
  database: Database,
  request: { path: string; for?: string },
  signal: AbortSignal,
): Promise<BundleInfo> {
  return database.writeBundle(request.path, { for: request.for, signal });
}

export function readBundle(
  database: Database,
  paths: string[],
  signal: AbortSignal,
): Promise<BundleResult> {
  return database.readBundle(paths, { signal });
}

/** Lets one process probe a server for the spaces of several replicas. */
export async function spaceId(database: Database): Promise<string> {
  return database.spaceId;
}

export async function hasFiles(database: Database): Promise<boolean> {
  return (await fileService(database).startIfUsed()) !== undefined;
}

/** Does nothing, so that the time to open the store is not charged to a deadline. */
export async function ping(): Promise<void> {}
