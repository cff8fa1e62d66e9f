import { NoReplicaError } from '../../../base/errors.ts';
import { parseSpec, type Spec } from '../../../consensus/quorum/spec.ts';
import { NoMembersError } from '../../../consensus/quorum/spec-parts.ts';
import { checkChartPath } from '../../chart-file.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { planEpidemic } from './epidemic.ts';
import { planRule } from './figures.ts';
import type { Input } from './input.ts';
import { planRecommendation } from './recommendation.ts';

export async function run(context: Context, input: Input): Promise<void> {
  if (!input.epidemic && (input.proposals ?? input.apart ?? input.rounds) !== undefined)
    throw new CommandError('USAGE', '--proposals, --apart and --rounds go with --epidemic.');
  const asksForAdvice = (input.members ?? input.reads ?? input.target) !== undefined;
  if (asksForAdvice && (input.quorum !== undefined || input.epidemic))
    throw new CommandError('USAGE', '--members, --reads and --target go with --recommend.');
  if (input.chart !== undefined) await checkChartPath(input.chart);
  if (input.recommend || asksForAdvice) return planRecommendation(context, input);
  const rule = await ruleOf(context, input.quorum);
  return (input.epidemic ? planEpidemic : planRule)(context, rule, input);
}

/** The replica is opened only for a rule that leaves its members to the space. */
async function ruleOf({ access }: Context, spec: string | undefined): Promise<Spec> {
  let lack: unknown;
  try {
    if (spec !== undefined) return parseSpec(spec);
  } catch (error) {
    if (!(error instanceof NoMembersError)) throw error;
    lack = error;
  }
  const { members, quorum } = await access.call('members', undefined).catch((error: unknown) => {
    throw error instanceof NoReplicaError ? (lack ?? error) : error;
  });
  const voters = members.flatMap(({ name, fullWeight: weight, presence }) =>
    weight > 0 && presence !== 'joining' ? { name, weight } : [],
  );
  return parseSpec(spec ?? quorum, spec === undefined ? members : voters);
}
