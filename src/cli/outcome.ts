// What the writing commands and `receipt` share: waiting for an outcome, and reporting it.
import { RejectedError } from '../base/errors.ts';
import { listed } from '../base/words.ts';
import type { MutationJson } from '../machine/transaction-json.ts';
import type { Write } from './access/calls.ts';
import type { ReceiptJson } from './access/receipt-json.ts';
import type { Context } from './command.ts';
import { withDeadline } from './deadline.ts';
import { CommandError } from './failure.ts';
import { parseDuration, parseWhole } from './input/numbers.ts';
import { keepToken, requestOptionsOf, type SessionInput } from './session.ts';

export interface WriteInput extends SessionInput {
  id?: string;
  wait?: string;
  fence?: string;
}

/** Makes the write, waits if `--wait` asks for it, and prints the receipt. */
export async function submit(context: Context, write: Write, input: WriteInput): Promise<void> {
  const waitMs = parseDuration(input.wait, '--wait');
  await reportOutcome(context, await record(context, write, input), waitMs);
}

export function submitMutation(
  context: Context,
  mutation: MutationJson,
  input: WriteInput,
): Promise<void> {
  return submit(
    context,
    { kind: 'transaction', transaction: { id: input.id, then: [mutation] } },
    input,
  );
}

export async function record(
  context: Context,
  write: Write,
  input: WriteInput,
): Promise<ReceiptJson> {
  const fence = input.fence === undefined ? undefined : parseWhole(input.fence, '--fence');
  const request = { ...write, fence, ...(await requestOptionsOf(input)) };
  const { token, ...receipt } = await context.access.write(request).catch((error: unknown) => {
    if (!(error instanceof RejectedError)) throw error;
    const id = write.kind === 'transaction' ? write.transaction.id : write.id;
    throw rejection({ id, ...receiptOfRefusal(error) });
  });
  await keepToken(input, token);
  return receipt;
}

export async function reportOutcome(
  context: Context,
  known: ReceiptJson,
  waitMs: number | undefined,
): Promise<void> {
  await printReceipt(context, await awaitOutcome(context, known, waitMs));
}

/** Fails if the write is rejected, or is still tentative after `waitMs`. */
export async function awaitOutcome(
  context: Context,
  known: ReceiptJson,
  waitMs: number | undefined,
): Promise<ReceiptJson> {
  const { access, signal } = context;
  const waits = waitMs !== undefined && known.status === 'tentative';
  const latest = waits
    ? await withDeadline(
        waitMs,
        signal,
        (deadline) => access.call('outcome', known.id, deadline),
        () => access.call('receipt', known.id),
      )
    : known;
  const receipt = latest?.status === 'rejected' ? latest : { ...known, ...latest };
  if (receipt.status === 'rejected') throw rejection(receipt);
  if (waits && receipt.status === 'tentative') {
    const message = `Write ${receipt.id} is stored, but not final yet. ${await whomToSyncWith(context)}`;
    throw new CommandError('TIMED_OUT', message, receipt);
  }
  return receipt;
}

export function printReceipt({ output }: Context, receipt: ReceiptJson): Promise<void> {
  return output.result(receipt, `${receipt.id} ${describeOutcome(receipt)}`);
}

export function describeOutcome(
  receipt: Omit<ReceiptJson, 'id' | 'key'> & { repeat?: true; deferred?: true },
): string {
  if (receipt.deferred) return 'deferred, as its keys were held or had moved';
  const { status, reason, alternative, result, guaranteed, repeat } = receipt;
  if (reason !== undefined) return `${status}: ${reason}`;
  const remarks = [
    alternative !== undefined && `alternative ${alternative}`,
    guaranteed && 'guaranteed',
    repeat && 'a repeat',
  ].filter(Boolean);
  const summary = remarks.length === 0 ? status : `${status} (${remarks.join(', ')})`;
  return result === undefined ? summary : `${summary}: ${JSON.stringify(result)}`;
}

/** The sentence that ends the message of a wait that ran out. */
export async function whomToSyncWith({ access }: Context): Promise<string> {
  const { name, members, waitingFor, shards } = await access.call('status', undefined);
  if (shards && waitingFor.length === 0)
    return 'For the shards and their voters, see `quorate shard list`.';
  const voters = members.filter((member) => member.weight > 0 && member.name !== name);
  const names = waitingFor.length > 0 ? waitingFor : voters.map((voter) => voter.name);
  if (names.length === 0) return 'Try again with a longer wait.';
  return `Waiting for ${listed(names)}: run \`quorate sync ADDRESS\` or \`quorate serve --peer ADDRESS\`.`;
}

/** Reports a change that is refused at once in the same form as a rejected write. */
export function failAsRejected(error: unknown): never {
  throw error instanceof RejectedError ? rejection(receiptOfRefusal(error)) : error;
}

export function receiptOfRefusal({ reason, reasonCode, key }: RejectedError): Partial<ReceiptJson> {
  return { status: 'rejected', reason, code: reasonCode, key };
}

function rejection(receipt: Partial<ReceiptJson>): CommandError {
  const subject = receipt.id === undefined ? 'Rejected' : `Write ${receipt.id} is rejected`;
  return new CommandError('REJECTED', `${subject}: ${receipt.reason}`, receipt);
}
