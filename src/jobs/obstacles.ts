// Why no worker has taken a job, as far as their committed profiles show.
import { counted, grouped, listed, quoted } from '../base/words.ts';
import type { Spec } from './pool/rows.ts';
import { isOnPlatform } from './scheduling/fit.ts';
import type { Profile } from './scheduling/types.ts';

/** Undefined if enough of them fit. Each requirement is put to the workers that meet those before it. */
export function unmetRequirement(
  { needs, nodes }: Spec,
  workers: readonly Profile[],
  submitter: string,
): string | undefined {
  if (workers.length === 0)
    return 'No worker is known here. Sync, or start one with `quorate worker --allow NAME`.';
  const most =
    (name: 'cpus' | 'memoryMb' | 'diskMb', unit: string) =>
    (among: readonly Profile[]): string =>
      `${grouped(needs[name])} ${unit} (the most is ${grouped(Math.max(...among.map((one) => one[name])))})`;
  const requirements: [(profile: Profile) => boolean, (among: readonly Profile[]) => string][] = [
    [({ allows }) => allows.includes(needs.submitter), () => `--allow ${submitter}`],
    [
      (one) => isOnPlatform(needs.platform, one),
      (among) =>
        `the platform ${needs.platform} (there is ${listed([...new Set(among.map((one) => one.platform))])})`,
    ],
    ...needs.labels.map((label): (typeof requirements)[number] => [
      ({ labels }) => labels.includes(label),
      () => `the label ${quoted(label)}`,
    ]),
    [({ cpus }) => cpus >= needs.cpus, most('cpus', needs.cpus === 1 ? 'cpu' : 'cpus')],
    [({ memoryMb }) => memoryMb >= needs.memoryMb, most('memoryMb', 'MB of memory')],
    [({ diskMb }) => diskMb >= needs.diskMb, most('diskMb', 'MB of disk')],
  ];
  if (workers.length < nodes)
    return `It needs ${nodes} workers, and there ${workers.length === 1 ? 'is' : 'are'} ${workers.length}.`;
  let left = workers;
  for (const [isMet, describe] of requirements) {
    const meeting = left.filter(isMet);
    const who =
      meeting.length === 0
        ? 'No worker'
        : `Only ${counted(meeting.length, 'worker')} of the ${nodes} that it needs`;
    const proviso = left.length < workers.length ? ' that meets its other requirements' : '';
    if (meeting.length < nodes)
      return `${who}${meeting.length === 0 ? proviso : ''} ${meeting.length > 1 ? 'have' : 'has'} ${describe(left)}.`;
    left = meeting;
  }
  return undefined;
}
