import { InvalidInputError, LimitError, NoReplicaError } from '../../../base/errors.ts';
import { counted, excerpt, grouped, quoted } from '../../../base/words.ts';
import { parseName } from '../../../consensus/names.ts';
import { maxAdvisedMembers, type Option, recommend } from '../../../consensus/quorum/recommend.ts';
import { tableLines } from '../../../report/table.ts';
import type { Context } from '../../command.ts';
import { drawOptions } from './charts.ts';
import { type Input, mentionedIn, namesIn, parseChance, sitesOf, uptimesOf } from './input.ts';

export async function planRecommendation(context: Context, input: Input): Promise<void> {
  const readShare = parseChance(input.reads ?? '0.5', '--reads');
  const target = input.target === undefined ? undefined : parseChance(input.target, '--target');
  const { members, isByWeightOnly } = await membersOf(context, input);
  if (members.length > maxAdvisedMembers) throw tooMany();
  const [uptimes, sites] = [uptimesOf(members, input), sitesOf(members, input)];
  const options = recommend({ members, uptimes, sites, readShare, target, isByWeightOnly });
  const chosen = options[0] as Option;
  const command = `quorate member quorum ${forShell(chosen.spec)}`;
  const meetsTarget = target === undefined ? undefined : chosen.availability >= target;

  const title = `For ${counted(members.length, 'member')}, if ${Number((100 * readShare).toFixed(4))}% of the calls are fresh reads`;
  if (input.chart !== undefined) await drawOptions(input.chart, title, options);
  const rows = options.map((option) => [
    excerpt(option.spec, 44),
    ...[option.availability, option.read, option.write].map((chance) => chance.toFixed(7)),
    ...[option.readSize, option.writeSize].map(grouped),
  ]);
  const columns = ['Rule', 'Availability', 'Read', 'Write', 'Read size', 'Write size'];
  const verdict = meetsTarget
    ? 'The first is the cheapest that meets the target.'
    : `${meetsTarget === false ? 'None meets the target. ' : ''}The first is the most available, or as good and cheaper.`;
  const { spec: quorum, ...figures } = chosen;
  await context.output.result(
    { quorum, command, ...figures, meetsTarget, options },
    ...tableLines({ title: `${title}:`, columns, rows }),
    '',
    `${verdict} To use it:`,
    `  ${command}`,
  );
}

/** A member without weight is left out, unless the flags speak of it. */
async function membersOf(
  { access }: Context,
  input: Input,
): Promise<{ members: string[]; isByWeightOnly?: boolean }> {
  if (input.members !== undefined) return { members: parseMembers(input.members) };
  const mentioned = mentionedIn(input);
  const space = await access.call('members', undefined).catch((error: unknown) => {
    if (!(error instanceof NoReplicaError)) throw error;
  });
  if (space === undefined) {
    if (mentioned.length > 0) return { members: mentioned.map(checkedName) };
    throw new InvalidInputError(
      'There is no replica here, so say whom to plan for: --members a,b,c, or --members 5.',
    );
  }
  const members = space.members.flatMap(({ name, fullWeight, presence }) =>
    (fullWeight > 0 && presence !== 'joining') || mentioned.includes(name) ? name : [],
  );
  return { members, isByWeightOnly: (await access.call('status', undefined)).rule === 'plurality' };
}

function parseMembers(text: string): string[] {
  if (/^\s*[1-9]\d*\s*$/.test(text)) {
    if (Number(text) > maxAdvisedMembers) throw tooMany();
    return Array.from({ length: Number(text) }, (_, index) => `m${index + 1}`);
  }
  const names = namesIn(text).map(checkedName);
  const twice = names.find((name, index) => names.indexOf(name) < index);
  if (twice !== undefined) throw new InvalidInputError(`--members names ${quoted(twice)} twice.`);
  return names;
}

function checkedName(name: string): string {
  parseName(name.replace(/~\d+$/, ''), "A member's name");
  return name;
}

const tooMany = (): LimitError =>
  new LimitError(`A recommendation is for at most ${maxAdvisedMembers} members.`);

const forShell = (word: string): string =>
  /^[\w.,:=/@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
