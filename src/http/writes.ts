// The routes that write, and those that tell how a write ended.

import { InvalidInputError, RejectedError } from '../base/errors.ts';
import type { Reason } from '../base/reason.ts';
import { quoted } from '../base/words.ts';
import { rejectionOf } from '../database/receipt.ts';
import type { Outcome, Receipt } from '../database/types.ts';
import { type Key, parseKey } from '../machine/keys.ts';
import { describeReason, fieldsOfReason, reasonOf } from '../machine/reasons.ts';
import {
  type BranchJson,
  type MutationJson,
  type TransactionJson,
  withFence,
} from '../machine/transaction-json.ts';
import { bodyValue, patchOf, textOf } from './bodies.ts';
import type { Call } from './call.ts';
import { clientOf, fenceOf } from './client.ts';
import { HttpError } from './errors.ts';
import { etagOf, isFailedPrecondition, preconditionsOf } from './etags.ts';
import type { Exchange } from './exchange.ts';
import { refuseJobRows } from './jobs/guard.ts';
import { httpLimits } from './limits.ts';
import { decodeKey, decodeText } from './query.ts';
import { parseTransactionText } from './transaction-text.ts';

/** A write on its way to the disk. It no longer refers to the body, which a long wait would keep. */
interface Submitted {
  readonly receipt: Promise<Receipt>;
  readonly isConditional?: boolean;
  readonly etag?: string | (() => Promise<string | undefined>);
}

export function putKey(call: Call): Promise<void> {
  return write(call, httpLimits.maxValueBodyBytes, (body) => {
    const key = decodeKey(call.argument);
    const value = bodyValue(body, call.exchange.header('content-type'));
    const etag = etagOf(value);
    const { receipt, isConditional } = submitOne(call, key, { put: key, value });
    if (retryIdOf(call.exchange) === undefined) return { receipt, isConditional, etag };
    // A repeat stores nothing, and the first write may have had another body.
    const ifStored = async (): Promise<string | undefined> => {
      const stored = await call.db.local.get(key);
      return stored !== undefined && etagOf(stored) === etag ? etag : undefined;
    };
    return { receipt, isConditional, etag: ifStored };
  });
}

export function patchKey(call: Call): Promise<void> {
  return write(call, httpLimits.maxValueBodyBytes, (body) => {
    const key = decodeKey(call.argument);
    return submitOne(call, key, { patch: key, ...patchOf(body) });
  });
}

export function deleteKey(call: Call): Promise<void> {
  return write(call, httpLimits.maxValueBodyBytes, () => {
    const key = decodeKey(call.argument);
    return submitOne(call, key, { delete: key });
  });
}

export function postTransaction(call: Call): Promise<void> {
  const { exchange } = call;
  return write(call, httpLimits.maxTransactionBodyBytes, (body) => {
    if (exchange.header('if-match') ?? exchange.header('if-none-match')) {
      throw new InvalidInputError(
        'A transaction takes no If-Match or If-None-Match. Put {"key": KEY, "digest": ETAG} in its "if".',
      );
    }
    const transaction = parseTransactionText(textOf(body), 'The body');
    const id = retryIdOf(exchange);
    transaction.id ??= id;
    if (id !== undefined && transaction.id !== id)
      throw new InvalidInputError('The Idempotency-Key and the body\'s "id" differ. Give one.');
    return { receipt: submit(call, transaction) };
  });
}

export async function getReceipt({ db, exchange, argument, query }: Call): Promise<void> {
  const id = decodeText(argument);
  const waitMs = query.durationMs('wait');
  const receipt = await db.receipt(id);
  if (receipt === undefined) {
    throw new HttpError(
      'NOT_FOUND',
      `No write with the id ${quoted(id)} is known here. Check the id, or sync with the replica that made it.`,
    );
  }
  if (waitMs) await waitForOutcome(exchange, receipt, waitMs);
  exchange.sendJson(200, receipt);
}

/** The header's draft standard puts it in quotes, and most clients do not. */
export function retryIdOf(exchange: Exchange): string | undefined {
  return exchange.header('idempotency-key')?.replace(/^"(.*)"$/, '$1');
}

function submit(call: Call, transaction: TransactionJson): Promise<Receipt> {
  const fence = call.exchange.header('quorate-fence');
  const { client, signal } = clientOf(call);
  if (!call.maySubmitJobs) refuseJobRows(transaction);
  return client.submit(
    withFence(transaction, fence === undefined ? undefined : fenceOf(fence)),
    signal && { signal },
  );
}

export function submitMutation(call: Call, mutation: MutationJson): Promise<Receipt> {
  return submit(call, { id: retryIdOf(call.exchange), then: [mutation] });
}

function submitOne(call: Call, key: Key, mutation: MutationJson): Submitted {
  const { exchange } = call;
  // Checked here, so that an error speaks of the key and not of a transaction's parts.
  parseKey(key);
  const then = [mutation];
  const conditions = preconditionsOf(exchange, key);
  const branch = conditions.reduceRight<BranchJson | undefined>(
    (otherwise, condition) => ({ if: [condition], then, else: otherwise }),
    undefined,
  );
  const id = retryIdOf(exchange);
  return {
    receipt: submit(call, branch ? { ...branch, id } : { then, id }),
    isConditional: branch !== undefined,
  };
}

export async function write(
  call: Call,
  maxBytes: number,
  begin: (body: Buffer) => Submitted,
  defaultWaitMs?: number,
): Promise<void> {
  const { exchange } = call;
  const waitMs = call.query.durationMs('wait') ?? defaultWaitMs;
  let body: Buffer | undefined = await exchange.readBody(maxBytes);
  const record = (): Promise<void> => {
    call.checkToken();
    const submitted = begin(body as Buffer);
    body = undefined;
    return answer(exchange, submitted, waitMs);
  };
  return waitMs ? call.server.groupCommit.run(record) : record();
}

async function answer(
  exchange: Exchange,
  submitted: Submitted,
  waitMs: number | undefined,
): Promise<void> {
  let receipt: Receipt;
  try {
    receipt = await submitted.receipt;
  } catch (error) {
    if (!(error instanceof RejectedError)) throw error;
    return sendRejection(exchange, submitted, reasonOf(error));
  }
  exchange.release();
  if (waitMs) await waitForOutcome(exchange, receipt, waitMs);
  const json = receipt.toJSON();
  const why = rejectionOf(receipt);
  if (why) return sendRejection(exchange, submitted, why, json.id);
  const etag = typeof submitted.etag === 'function' ? await submitted.etag() : submitted.etag;
  if (etag) exchange.headers.push('etag', etag);
  if (json.status === 'committed') return exchange.sendJson(200, json);
  exchange.headers.push('location', `/v1/receipts/${encodeURIComponent(json.id)}`);
  exchange.sendJson(202, json);
}

/** Both a receipt and an error, so that either kind of client finds what it looks for. */
function sendRejection(
  exchange: Exchange,
  { isConditional }: Submitted,
  why: Reason,
  id?: string,
): void {
  const reason = describeReason(why);
  const isPrecondition = isConditional && isFailedPrecondition(why);
  const error = { code: isPrecondition ? 'PRECONDITION_FAILED' : 'REJECTED', message: reason };
  const body = { id, status: 'rejected', reason, ...fieldsOfReason(why), error };
  exchange.sendJson(isPrecondition ? 412 : 409, body);
}

/** A promise never drops a callback, so each outcome gets only one, however often its receipt is polled. */
const waiters = new WeakMap<Promise<Outcome>, Set<() => void>>();

/** Never fails: the write is stored whatever ends the wait, and the client must get its id. */
function waitForOutcome(
  exchange: Exchange,
  receipt: Receipt,
  ms: number,
): Promise<void> | undefined {
  if (receipt.status !== 'tentative' || exchange.cancelled) return undefined;
  const waiting = waitersFor(receipt.outcome);
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      waiting.delete(wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    exchange.onCancel = wake;
    waiting.add(wake);
  });
}

function waitersFor(outcome: Promise<Outcome>): Set<() => void> {
  const known = waiters.get(outcome);
  if (known) return known;
  const waiting = new Set<() => void>();
  const wakeAll = (): void => {
    waiters.delete(outcome);
    for (const wake of waiting) wake();
  };
  waiters.set(outcome, waiting);
  outcome.then(wakeAll, wakeAll);
  return waiting;
}
