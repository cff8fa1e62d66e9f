import { InvalidInputError } from '../../../base/errors.ts';
import { counted } from '../../../base/words.ts';
import {
  epidemicFigures,
  maxEpidemicVoters,
  maxProposals,
} from '../../../consensus/quorum/epidemic.ts';
import type { Spec } from '../../../consensus/quorum/spec.ts';
import { tableLines } from '../../../report/table.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseCount } from '../../input/numbers.ts';
import { drawRounds } from './charts.ts';
import { type Input, parseChance, uptimesOf } from './input.ts';

const maxRounds = 100;

export async function planEpidemic({ output }: Context, rule: Spec, input: Input): Promise<void> {
  const uptimes = uptimesOf(rule.members, input);
  const isEven = new Set(uptimes).size === 1 && rule.text.startsWith('majority:');
  if (!isEven || uptimes.length > maxEpidemicVoters)
    throw new CommandError(
      'USAGE',
      `--epidemic is for up to ${maxEpidemicVoters} voters that are alike. Give --quorum majority:N, and one --up.`,
    );
  const within = (text: string | undefined, flag: string, usual: number, most: number): number => {
    const count = parseCount(text, flag) ?? usual;
    if (count >= 1 && count <= most) return count;
    throw new InvalidInputError(`${flag} must be from 1 to ${most}.`);
  };
  const setting = {
    voters: uptimes.length,
    up: uptimes[0] as number,
    proposals: within(input.proposals, '--proposals', 3, maxProposals),
    apart: parseChance(input.apart ?? '0.1', '--apart'),
  };
  const rounds = within(input.rounds, '--rounds', 5, maxRounds);
  const [majority, plurality] = [
    epidemicFigures('majority', setting, rounds),
    epidemicFigures('plurality', setting, rounds),
  ];
  const rows = [
    ...majority.within.map(
      (chance, index) =>
        [
          `Within ${counted(index + 1, 'round')}`,
          chance,
          plurality.within[index] as number,
        ] as const,
    ),
    ['Ever', majority.availability, plurality.availability] as const,
  ].map(([label, ...chances]) => [label, ...chances.map((chance) => chance.toFixed(6))]);
  const title = `The chance of a decision among ${counted(setting.voters, 'voter')} and ${counted(setting.proposals, 'proposal')}:`;
  if (input.chart !== undefined)
    await drawRounds(input.chart, title.slice(0, -1), { majority, plurality });
  await output.result(
    { ...setting, majority, plurality },
    ...tableLines({ title, columns: ['', 'Majority', 'Plurality'], rows }),
  );
}
