// What a tab can ask of the one that runs the replica. A call is made again when another tab takes
// over, so each must be safe to repeat.

import { inRange, type KeyRange, type Row, type Scan } from '../../base/range.ts';
import { abortable, deferred, onAbort } from '../../base/waiting.ts';
import type { Backend, EscrowHoldings } from '../../database/backend.ts';
import { upgradeSpace } from '../../database/editions.ts';
import { readRejections } from '../../database/history.ts';
import { syncWithMember } from '../../database/member-sync.ts';
import { listMembers } from '../../database/members.ts';
import type { Runtime } from '../../database/runtime.ts';
import { readStatus } from '../../database/status.ts';
import type {
  MemberList,
  PeerEvent,
  Rejection,
  Status,
  SyncResult,
  UpgradeOptions,
  UpgradeResult,
} from '../../database/types.ts';
import type { StateKey } from '../../machine/keys.ts';
import type { SentOutcome } from '../../machine/reasons.ts';
import { sendOutcome } from '../../machine/reasons.ts';
import type { Transaction } from '../../machine/transaction.ts';
import type { KeyChange } from '../../replica/changes.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import type { PackedError } from '../../rpc/errors.ts';
import type { CallContext } from '../../rpc/server.ts';
import type { Moment, Scope, ViewName } from '../../services/calls.ts';
import { tabErrors } from './messages.ts';
import type { SharedConnections } from './shared-connections.ts';

export interface Running {
  readonly runtime: Runtime;
  readonly backend: Backend;
  readonly connections: SharedConnections;
  readonly moments: Map<string, Moment>;
}

export type Context<Event = never> = Running & CallContext<Event>;

export interface Recorded {
  readonly id: string;
  readonly outcome: SentOutcome | undefined;
}

export type Following =
  | { kind: 'start' | 'overflow'; slot: number }
  | { kind: 'changes'; changes: KeyChange[]; slot: number };

export type PackedEvent = Omit<PeerEvent, 'error'> & { error?: PackedError };

/** Posting a typed array copies its whole underlying buffer, so the bytes are copied out first. */
const copyOf = (bytes: Uint8Array): Uint8Array => new Uint8Array(bytes);
const copyRow = ([key, value, overlaid]: Row): Row => [key, copyOf(value), overlaid];

const untilCancelled = (signal: AbortSignal): Promise<void> =>
  new Promise((resolve) => onAbort(signal, () => resolve()));

async function readyMoment({ moments }: Running, id: string): Promise<Moment | undefined> {
  const moment = moments.get(id);
  await moment?.ready;
  return moments.get(id);
}

function tellOutcome(
  { emit, signal }: Context<Recorded>,
  tracked: TrackedWrite,
): Promise<SentOutcome> {
  emit({ id: tracked.id, outcome: tracked.outcome && sendOutcome(tracked.outcome) });
  return abortable(tracked.final.then(sendOutcome), signal, 'waiting for an outcome');
}

export async function name({ runtime: { replica } }: Context): Promise<string> {
  return replica.nameOf(replica.self);
}

export async function hold(
  { backend, moments, signal, emit }: Context<'held'>,
  id: string,
  view: ViewName,
  scope: Scope | undefined,
): Promise<void> {
  const moment = backend.moment(view, signal, scope);
  moments.set(id, moment);
  emit('held');
  await untilCancelled(signal);
  moments.delete(id);
  moment.release();
}

export async function find(context: Context, id: string, key: StateKey): Promise<Row | undefined> {
  const row = await (await readyMoment(context, id))?.find(key);
  return row && copyRow(row);
}

export async function page(
  context: Context,
  id: string,
  scan: Scan,
  limit: number,
): Promise<Row[]> {
  return ((await (await readyMoment(context, id))?.page(scan, limit)) ?? []).map(copyRow);
}

/** The transaction must have an id. */
export async function submit(
  context: Context<Recorded>,
  transaction: Transaction,
): Promise<SentOutcome> {
  return tellOutcome(context, await context.backend.submit(transaction));
}

export async function receipt(
  context: Context<Recorded>,
  id: string,
): Promise<SentOutcome | undefined> {
  const tracked = await context.backend.find(id);
  return tracked && tellOutcome(context, tracked);
}

export async function follow(
  { backend, emit, signal }: Context<Following>,
  range: KeyRange,
): Promise<void> {
  const end = deferred();
  const stop = backend.follow({
    range,
    onChanges(all, slot) {
      const changes = all
        .filter(({ key }) => inRange(key, range))
        .map((change) => ({ ...change, value: change.value && copyOf(change.value) }));
      emit({ kind: 'changes', changes, slot });
    },
    onOverflow: () => emit({ kind: 'overflow', slot: backend.appliedSlot }),
    onEnd: end.reject,
  });
  emit({ kind: 'start', slot: backend.appliedSlot });
  await Promise.race([end.promise, untilCancelled(signal)]).finally(stop);
}

export async function connect(
  { connections, emit, signal }: Context<PackedEvent>,
  address: string,
): Promise<void> {
  const leave = connections.join(address, (event) =>
    emit({
      ...event,
      error: 'error' in event && event.error ? tabErrors.pack(event.error) : undefined,
    }),
  );
  await untilCancelled(signal).finally(leave);
}

export function sync({ runtime, signal }: Context, address: string): Promise<SyncResult> {
  return syncWithMember(runtime, address, signal);
}

export function holdings({ backend }: Context, withEscrow: boolean): Promise<EscrowHoldings> {
  return backend.holdings(withEscrow);
}

export function status({ runtime }: Context): Promise<Status> {
  return readStatus(runtime);
}

export function members({ runtime: { replica } }: Context): Promise<MemberList> {
  return replica.inspect(({ state }) => listMembers(state, replica.contacts));
}

export async function rejections({ runtime, signal }: Context): Promise<Rejection[]> {
  const all: Rejection[] = [];
  for await (const rejection of readRejections(runtime.replica, { signal })) all.push(rejection);
  return all;
}

export async function upgrade(
  { runtime }: Context,
  options: Pick<UpgradeOptions, 'leaveBehind' | 'check'>,
): Promise<Omit<UpgradeResult, 'receipt'> & { id?: string }> {
  const { receipt, ...result } = await upgradeSpace(runtime.replica, runtime.services, options);
  return { ...result, id: receipt?.id };
}

export function dismiss({ runtime }: Context, id: string): Promise<boolean> {
  return runtime.replica.dismissRejection(id);
}
