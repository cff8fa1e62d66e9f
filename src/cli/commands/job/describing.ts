import { excerpt } from '../../../base/words.ts';
import type { JobInfo } from '../../../jobs/types.ts';

export function describeJob({
  id,
  status,
  code,
  committed,
  workers,
  name,
  command,
  reason,
}: JobInfo): string[] {
  const shown = command
    .map((word) => (/^[\w./=:,+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`))
    .join(' ');
  const state = `${status}${status === 'failed' ? ` (${code})` : ''}${committed ? '' : ', tentative'}`;
  return [id, state, workers.join(',') || '-', excerpt(name || shown), ...(reason ? [reason] : [])];
}
