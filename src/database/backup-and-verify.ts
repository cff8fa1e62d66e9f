// `backup` and `verify`: the replica's part, and then each service's. It is loaded on first use.

import { resolve } from 'node:path';
import { damaged } from '../base/errors.ts';
import { inRange, keyAfter, type Row } from '../base/range.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { StateDigest } from '../machine/digest.ts';
import { allInvitations, allStaged, readRow, summaryKey } from '../replica/layout.ts';
import { everyRow, type Verification, verifyRows } from '../replica/recovery/verify.ts';
import type { Replica } from '../replica/replica.ts';
import { decodeSummary, type Summary } from '../replica/rows.ts';
import { readPage } from '../replica/snapshot/pages.ts';
import type { View } from '../replica/view.ts';
import { writeBackup } from './backup-file.ts';
import type { Runtime } from './runtime.ts';
import type { BackupResult } from './types.ts';

async function withView<T>(replica: Replica, use: (view: View) => Promise<T>): Promise<T> {
  await replica.recovering;
  const view = replica.view();
  try {
    return await use(view);
  } catch (error) {
    replica.throwIfClosed();
    throw error;
  } finally {
    view.release();
  }
}

export async function verify(
  { replica, services, directory }: Runtime,
  signal: AbortSignal | undefined,
): Promise<Verification> {
  const own = await withView(replica, async ({ committed }) => {
    const flaws = (await directory?.findFlaws()) ?? [];
    const rows = await verifyRows(committed, replica.space, replica.self, signal);
    return { ...rows, ok: rows.ok && flaws.length === 0, problems: [...flaws, ...rows.problems] };
  });
  return services.verify(own, signal);
}

/** Data that does not match its digest is refused, so that a bad backup never replaces a good one. */
export function backUp(
  { replica, services, seed, directory }: Runtime,
  path: string,
  signal: AbortSignal | undefined,
): Promise<BackupResult> {
  const protection = directory?.vault?.protection;
  return withView(replica, async ({ committed }) => {
    const summary = (await readRow(committed, summaryKey, decodeSummary)) as Summary;
    const { keys, decidedSlot: slot } = summary;
    async function* pages(): AsyncGenerator<Row[], void> {
      const data = new StateDigest(summary.edition);
      for (let from = '\x00'; ; ) {
        throwIfAborted(signal, 'backing up');
        const page = await readPage(committed, everyRow, from, replica.retention.pageBytes);
        const last = page.at(-1);
        if (last === undefined) break;
        for (const [key, value] of page) data.replace(key, undefined, value);
        yield page.filter(([key]) => !inRange(key, allInvitations) && !inRange(key, allStaged));
        from = keyAfter(last[0]);
      }
      if (!data.matches(summary)) throw damaged('Its data does not match its digest.');
      yield* services.backup(signal);
    }
    const file = resolve(path);
    return {
      file,
      slot,
      keys,
      encrypted: protection !== undefined,
      bytes: await writeBackup(file, { space: replica.space, seed }, pages(), protection),
    };
  });
}
