// A folder that `serve` keeps in step.
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.ts';
import type { Context } from '../command.ts';
import { describePass } from '../folder-report.ts';
import type { ServeLog } from '../serve-log.ts';

const retryMs = 5_000;

/** Syncs the folder until the signal fires. One that cannot be used now, as on an unplugged drive, does not stop the server. */
export async function keepFolder(
  { access, signal }: Context,
  path: string,
  log: ServeLog,
): Promise<void> {
  const folder = resolve(path);
  for (let told: string | undefined; !signal.aborted; ) {
    try {
      for await (const event of access.stream('syncFolder', () => ({ folder, watch: true }))) {
        if (!('result' in event)) continue;
        const { result } = event;
        const level = result.skipped.length + result.conflicts.length > 0 ? 'warn' : 'info';
        log.write(level, 'folder', `${folder}: ${describePass(result).join(' ')}`, { ...result });
        told = undefined;
      }
    } catch (error) {
      if (signal.aborted) return;
      if (told !== messageOf(error)) log.write('error', 'folder', messageOf(error), { folder });
      told = messageOf(error);
    }
    await sleep(retryMs, undefined, { signal }).catch(() => {});
  }
}
