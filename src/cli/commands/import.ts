import { BacklogError, QuorateError } from '../../base/errors.ts';
import { formatBytes, limits } from '../../base/limits.ts';
import { counted, grouped } from '../../base/words.ts';
import type { MemberList } from '../../database/types.ts';
import { type CheckedFile, checkFile } from '../../tabular/import-file.ts';
import { ProgressLine } from '../../tabular/progress-line.ts';
import type { ImportOptions, ImportPlan, Row } from '../../tabular/types.ts';
import type { Context } from '../command.ts';
import { withDeadline } from '../deadline.ts';
import { CommandError } from '../failure.ts';
import { parseCount, parseDuration } from '../input/numbers.ts';
import { whomToSyncWith } from '../outcome.ts';

interface Input extends Omit<ImportOptions, 'headerLine' | 'text' | 'signal' | 'onProgress'> {
  file: string;
  headerLine?: string;
  text?: string[];
  allText?: boolean;
  dryRun?: boolean;
  wait?: string;
}

/** How far writing may run ahead of commits while there is a quorum. */
const maxTentativeBatches = 16;
/** How long a quorum may go without committing before it counts as lost. */
const stallMs = 30_000;
/** A put's kind and lengths, with its share of the transaction around it. */
const rowOverheadBytes = 12;

export async function run(context: Context, input: Input): Promise<void> {
  const waitMs = parseDuration(input.wait, '--wait');
  const progress = new ProgressLine(process.stderr);
  const file = await checkFile(input.file === '-' ? process.stdin : input.file, {
    ...input,
    headerLine: parseCount(input.headerLine, '--header-line'),
    text: input.allText ? 'all' : input.text,
    signal: context.signal,
    onProgress: (done, total) => progress.show('Checking', done, total),
  }).finally(() => progress.clear());
  try {
    const { plan } = file;
    for (const note of plan.notes) context.output.note(note);
    const committing = await checkRoom(context, plan);
    if (input.dryRun) return await printPlan(context, plan);
    const writer = new RowWriter(context, committing);
    await writeRows(context, file, writer, progress);
    await reportOutcome(context, plan, writer, waitMs);
  } finally {
    await file.close();
  }
}

/** Says whether this replica can commit now. If not, every row must fit in its backlog. */
async function checkRoom(context: Context, { rows, dataBytes }: ImportPlan): Promise<boolean> {
  const status = await context.access.call('status', undefined);
  if (reachesQuorum(await context.access.call('members', undefined))) return true;
  const roomRows = Math.max(0, limits.maxPendingOperations - status.backlog.operations);
  const roomBytes = Math.max(0, limits.maxPendingBytes - status.backlog.bytes);
  const bytes = dataBytes + rows * rowOverheadBytes;
  if (rows <= roomRows && bytes <= roomBytes) return false;
  if (status.connected.length > 0 && (await quorumAnswers(context))) return true;
  const [needed, room] =
    rows > roomRows
      ? [counted(rows, 'row'), counted(roomRows, 'more row')]
      : [`about ${formatBytes(bytes)}`, `${formatBytes(roomBytes)} more`];
  throw new BacklogError(
    `The file has ${needed}, but this replica cannot commit now and can hold only ${room} as tentative. Nothing was imported. Keep \`quorate serve --peer ADDRESS\` running to enough voters while you import, or split the file and sync between the parts.`,
  );
}

function reachesQuorum({ members }: MemberList): boolean {
  const reached = new Set(
    members.filter(({ self, connected }) => self || connected).map(({ name }) => name),
  );
  let margin = 0;
  for (const { name, lentTo, weight } of members) {
    margin += reached.has(lentTo ?? name) ? weight : -weight;
  }
  return margin > 0;
}

/** Votes also travel through other members, which the list of connections does not show. */
function quorumAnswers({ access, signal }: Context): Promise<boolean> {
  const ask = (deadline: AbortSignal): Promise<boolean> =>
    access.call('freshen', {}, deadline).then(() => true);
  return withDeadline(stallMs, signal, ask, () => false);
}

/** Writes batches in order, no faster than a quorum commits them if there is one. */
class RowWriter {
  rows = 0;
  lastLine = 0;
  committing: boolean;
  readonly #context: Context;
  /** The ids of the batches not yet known to be final, oldest first. */
  readonly #tentative: string[] = [];

  constructor(context: Context, committing: boolean) {
    this.#context = context;
    this.committing = committing;
  }

  async write(batch: readonly Row[]): Promise<void> {
    const then = batch.map(({ key, value }) => ({ put: key, value }));
    const receipt = await this.#context.access.write({
      kind: 'transaction',
      transaction: { then },
    });
    this.rows += batch.length;
    this.lastLine = batch.at(-1)?.line ?? this.lastLine;
    if (receipt.status !== 'committed') this.#tentative.push(receipt.id);
    if (this.committing) this.committing = await this.settle(maxTentativeBatches, stallMs);
  }

  /** Waits until at most `allowed` batches are tentative. False if time runs out first. */
  async settle(allowed: number, timeoutMs: number): Promise<boolean> {
    const { access, signal } = this.#context;
    const endMs = performance.now() + timeoutMs;
    while (this.#tentative.length > allowed) {
      const id = this.#tentative[0] as string;
      const receipt = await withDeadline(
        Math.max(0, endMs - performance.now()),
        signal,
        (deadline) => access.call('outcome', id, deadline),
        () => access.call('receipt', id),
      );
      if (receipt?.status === 'rejected') {
        const message = `Write ${id} is rejected: ${receipt.reason}. See \`quorate rejections\`.`;
        throw new CommandError('REJECTED', message);
      }
      if (receipt?.status !== 'committed') return false;
      this.#tentative.shift();
    }
    return true;
  }
}

async function writeRows(
  { output, signal }: Context,
  file: CheckedFile,
  writer: RowWriter,
  progress: ProgressLine,
): Promise<void> {
  const { rows } = file.plan;
  try {
    for await (const batch of file.batches()) {
      await writer.write(batch);
      progress.show(`Writing ${counted(rows, 'row')}`, writer.rows, rows);
    }
    progress.clear();
  } catch (error) {
    progress.clear();
    const through = writer.rows > 0 ? `, through line ${writer.lastLine}` : '';
    const doubt = signal.aborted && writer.rows < rows ? ' The next batch may be stored too.' : '';
    const stopped = `Stopped after writing ${grouped(writer.rows)} of ${counted(rows, 'row')}${through}.${doubt} Importing the file again is safe: it puts the same keys.`;
    const known = error instanceof QuorateError || error instanceof CommandError;
    if (signal.aborted || !known) {
      output.note(stopped);
      throw error;
    }
    const message = `${error.message} ${stopped}`;
    const json = { error: { code: error.code, message }, rows, written: writer.rows };
    throw new CommandError(error.code, message, json);
  }
}

async function reportOutcome(
  context: Context,
  plan: ImportPlan,
  writer: RowWriter,
  waitMs: number | undefined,
): Promise<void> {
  const written = `Imported ${counted(plan.rows, 'row')}`;
  const final = await writer
    .settle(0, waitMs ?? (writer.committing ? stallMs : 0))
    .catch((error: unknown) => {
      if (context.signal.aborted) context.output.note(`${written}, not all final yet.`);
      throw error;
    });
  const result = { ...plan, written: writer.rows, status: final ? 'committed' : 'tentative' };
  if (final) return context.output.result(result, `${written}, committed.`);
  const message = `${written}, stored here but not final yet. ${await whomToSyncWith(context)}`;
  if (waitMs !== undefined) throw new CommandError('TIMED_OUT', message, result);
  await context.output.result(result, message);
}

function printPlan({ output }: Context, plan: ImportPlan): Promise<void> {
  return output.result(
    { ...plan, written: 0, status: 'checked' },
    `Would import ${counted(plan.rows, 'row')} (${plan.format}, ${plan.encoding}). Nothing was written.`,
    ...plan.columns.map(({ name, type }) => [name, type]),
  );
}
