import { InvalidInputError, LimitError } from '../../../base/errors.ts';
import { quoted, shortList } from '../../../base/words.ts';
import { maxSites, type Site } from '../../../consensus/quorum/analysis.ts';

export interface Input {
  quorum?: string;
  up?: string[];
  site?: string[];
  siteUp?: string[];
  recommend?: boolean;
  members?: string;
  reads?: string;
  target?: string;
  chart?: string;
  epidemic?: boolean;
  proposals?: string;
  apart?: string;
  rounds?: string;
}

const defaultUp = 0.9;
const defaultSiteUp = 0.99;

export function parseChance(text: string, flag: string): number {
  const [, digits, percent] = /^(\d+(?:\.\d*)?|\.\d+)(%)?$/.exec(text.trim()) ?? [];
  const chance = Number(digits) / (percent ? 100 : 1);
  if (chance <= 1) return chance;
  throw new InvalidInputError(
    `${flag} must be a chance from 0 to 1, or a percentage such as 99.5%, not ${quoted(text)}.`,
  );
}

const tidied = (name: string): string => name.trim().normalize('NFC');

export const namesIn = (list: string): string[] => list.split(',').map(tidied);

/** NAME=VALUE; the name is empty if there is none. */
function pairOf(text: string): [name: string, value: string] {
  const at = text.lastIndexOf('=');
  return [tidied(text.slice(0, Math.max(0, at))), text.slice(at + 1)];
}

/** The members that --up and --site speak of. */
export function mentionedIn({ up = [], site = [] }: Input): string[] {
  const names = [
    ...site.flatMap((text) => namesIn(pairOf(text)[1])),
    ...up.map((text) => pairOf(text)[0]),
  ];
  return [...new Set(names)].filter((name) => name !== '');
}

function placeOf(name: string, names: readonly string[], noun: string): number {
  if (names.includes(name)) return names.indexOf(name);
  const known =
    names.length > 0
      ? ` There ${names.length > 1 ? 'are' : 'is'} ${shortList(names.map(quoted), 'and')}.`
      : '';
  throw new InvalidInputError(`There is no ${noun} named ${quoted(name)} in this plan.${known}`);
}

function chancesOf(
  names: readonly string[],
  given: readonly string[],
  { flag, noun, usual }: { flag: string; noun: string; usual: number },
): number[] {
  const byName = new Map<string, number>();
  for (const [name, value] of given.map(pairOf)) {
    if (name !== '') placeOf(name, names, noun);
    byName.set(name, parseChance(value, flag));
  }
  return names.map((name) => byName.get(name) ?? byName.get('') ?? usual);
}

export function uptimesOf(members: readonly string[], { up = [] }: Input): number[] {
  return chancesOf(members, up, { flag: '--up', noun: 'member', usual: defaultUp });
}

export function sitesOf(members: readonly string[], { site = [], siteUp = [] }: Input): Site[] {
  if (site.length > maxSites) throw new LimitError(`A plan has at most ${maxSites} sites.`);
  if (site.length === 0 && siteUp.length > 0)
    throw new InvalidInputError('--site-up needs sites, such as --site hq=a,b,c.');
  const pairs = site.map(pairOf);
  const names = pairs.map(([name], index) => name || String(index + 1));
  const chances = chancesOf(names, siteUp, {
    flag: '--site-up',
    noun: 'site',
    usual: defaultSiteUp,
  });
  const lists = pairs.map(([, list]) => namesIn(list));
  const twice = [names, lists.flat()].flatMap((all) =>
    all.filter((one, at) => all.indexOf(one) < at),
  );
  if (twice[0] !== undefined)
    throw new InvalidInputError(`--site names ${quoted(twice[0])} twice.`);
  return lists.map((list, index) => ({
    members: list.map((name) => placeOf(name, members, 'member')),
    up: chances[index] as number,
  }));
}
