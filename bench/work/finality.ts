import { itemAt } from '../harness/failure.ts';
import { perSecond } from '../harness/statistics.ts';
import { pairsOf } from '../load/data.ts';
import { type Rounds, timeRounds } from '../load/rounds.ts';
import { timeAutobase } from '../peers/autobase.ts';
import type { Space } from '../quorate/space.ts';
import { atLeast } from '../report/rows.ts';
import type { Workload } from './workload.ts';

async function timeQuorate(space: Space, rounds: Rounds): Promise<number[]> {
  const times = await timeRounds(rounds, (dataset) => {
    // One writer's writes commit in their order, so the last stands for all.
    const [lastKey] = itemAt(pairsOf(dataset), dataset.count - 1);
    return () =>
      Promise.all([
        ...space.members.slice(1).map(({ call }) => call.untilCommitted(lastKey)),
        space.client.putPairs(dataset),
      ]);
  });
  await space.check(times.length * rounds.count);
  return times;
}

export const finality: Workload = {
  name: 'finality',
  rows: [
    {
      id: 'finality',
      work: '2,000 writes final on all three',
      unit: '/s',
      against: 'Autobase',
      target: atLeast(20),
    },
    {
      id: 'finality-cold',
      work: 'Those writes, in new processes',
      unit: '/s',
      against: 'Autobase',
    },
  ],
  async measure(run) {
    const count = run.sized(2_000);
    const rounds = { count, warmUpMs: run.sized(2_000) };
    const [ours, theirs] = await run.sides(
      () => run.onQuorate((space) => timeQuorate(space, rounds)),
      () => timeAutobase(rounds),
    );
    const rateOf = (times: number[], isFirst: boolean): number =>
      perSecond(count, itemAt(times, isFirst ? 0 : times.length - 1));
    return [false, true].map((isFirst) => ({
      ours: rateOf(ours, isFirst),
      theirs: theirs && rateOf(theirs, isFirst),
    }));
  },
};
