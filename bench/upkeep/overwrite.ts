// Does a replica stay small over the years?
import { running } from '../harness/running.ts';
import { filesIn } from '../harness/scratch.ts';
import { median, sum } from '../harness/statistics.ts';
import { type Member, startMember } from '../quorate/member.ts';
import { Space } from '../quorate/space.ts';
import { whole } from '../report/table.ts';
import { megabytes, type Part } from './part.ts';

const keys = 1_000;

const sizeOf = ({ directory }: Member): number => sum(filesIn(directory).map(({ size }) => size));
const largest = (bytes: number[]): string => megabytes(Math.max(...bytes));

async function overwriteTenTimes(space: Space, count: number): Promise<string[][]> {
  const lines: string[][] = [];
  for (let tenth = 1; tenth <= 10; tenth++) {
    await space.client.churn({ count, keys, waitsForCommit: true });
    const memory = await Promise.all(space.members.map(({ call }) => call.memory()));
    lines.push([
      whole(tenth * count),
      largest(space.members.map(sizeOf)),
      largest(memory.map(({ liveBytes }) => liveBytes)),
      largest(memory.map(({ rssBytes }) => rssBytes)),
    ]);
  }
  await space.check(Math.min(keys, count));
  return lines;
}

/** Each is opened for the first time since it was written, in a new process. */
async function describeOpening(used: Space): Promise<string> {
  const timeOpening = ({ directory }: Member): Promise<number> =>
    running(startMember('opener'), ({ call }) => call.open(directory));
  const blank = await Space.apart(used.members.length);
  await blank.stop();
  const usedMs: number[] = [];
  const blankMs: number[] = [];
  for (const index of used.members.keys()) {
    usedMs.push(await timeOpening(used.member(index)));
    blankMs.push(await timeOpening(blank.member(index)));
  }
  const list = (times: number[]): string => times.map(whole).join(', ');
  const ratio = (median(usedMs) / median(blankMs)).toFixed(2);
  return `Opening: ${list(usedMs)} ms, against ${list(blankMs)} ms for new replicas: ${ratio}×.`;
}

export const overwrite: Part = {
  name: 'overwrite',
  title: 'Overwrites of 1,000 keys; the largest of three replicas',
  async measure(scaled) {
    const space = await Space.connected();
    const lines = await overwriteTenTimes(space, scaled(100_000));
    await space.stop();
    const closed = space.members.map((member) => megabytes(sizeOf(member))).join(', ');
    return {
      header: ['Writes', 'Disk, MB', 'Live memory, MB', 'Resident, MB'],
      lines,
      remark: `On disk once closed: ${closed} MB. ${await describeOpening(space)}`,
    };
  },
};
