import { counted, grouped } from '../base/words.ts';
import type { FolderCounts, FolderResult } from '../files/index.ts';

const listedAtMost = 20;

export function describePass({
  sent,
  received,
  waiting,
  tentative,
  conflicts,
  skipped,
}: FolderResult): string[] {
  const moves = (verb: string, counts: FolderCounts): string[] => {
    const parts = Object.entries(counts).flatMap(([what, count]) =>
      count > 0 ? `${grouped(count)} ${what}` : [],
    );
    return parts.length > 0 ? [`${verb}: ${parts.join(', ')}.`] : [];
  };
  const some = (lines: string[]): string[] =>
    lines.length > listedAtMost
      ? [
          ...lines.slice(0, listedAtMost),
          `… and ${grouped(lines.length - listedAtMost)} more; --json lists all.`,
        ]
      : lines;
  const moved = [...moves('Into the space', sent), ...moves('Into the folder', received)];
  return [
    ...(moved.length > 0 ? moved : ['Nothing has changed.']),
    ...some(
      skipped.map(({ path, problem }) => (path ? `Skipped ${path}: it ${problem}.` : problem)),
    ),
    ...some(conflicts.map((path) => `Conflict copy: ${path}`)),
    ...(waiting > 0
      ? [`${counted(waiting, 'file')} cannot be written until a sync brings the chunks.`]
      : []),
    ...(tentative > 0
      ? [
          `${counted(tentative, 'change')} ${tentative === 1 ? 'is' : 'are'} tentative: sync with another member.`,
        ]
      : []),
  ];
}
