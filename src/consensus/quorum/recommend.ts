// Tries the rules that could suit some members, and says which to use.
import { availabilitiesOf, type Site } from './analysis.ts';
import { pickMembers } from './picking.ts';
import { parseSpec } from './spec.ts';

export const maxAdvisedMembers = 100;

export interface Requirements {
  readonly members: readonly string[];
  readonly uptimes: readonly number[];
  readonly sites: readonly Site[];
  /** The share of the calls needing a quorum that are fresh reads. */
  readonly readShare: number;
  /**
   * If set, recommend the cheapest rule that reaches this availability, and not the most available
   * one.
   */
  readonly target?: number;
  /** Under `plurality`, a space can use only a majority of weights. */
  readonly isByWeightOnly?: boolean;
}

export interface Option {
  readonly spec: string;
  readonly read: number;
  readonly write: number;
  /** Of a call, with reads and writes mixed as given. */
  readonly availability: number;
  readonly readSize: number;
  readonly writeSize: number;
  /** The members that a call needs, on average. */
  readonly cost: number;
}

/** Rules whose chances of failing are within this factor of each other count as equally good. */
const closeEnough = 1.1;
/**
 * Chances of failing below this also count as equal, since what the model leaves out matters far
 * more.
 */
const negligible = 1e-7;
const weightScales = [2, 3, 5, 8];
const thresholdsTried = 6;

/** The best of each kind of rule. The first is the one to use. */
export function recommend(given: Requirements): Option[] {
  const byKind = new Map<string, Option[]>();
  for (const spec of new Set(candidates(given))) {
    const option = weigh(spec, given);
    const kind = spec.slice(0, spec.indexOf(':'));
    if (option) byKind.set(kind, [...(byKind.get(kind) ?? []), option]);
  }
  const chosen = best([...byKind.values()].flat(), given.target);
  const others = [...byKind.values()].flatMap((options) =>
    options.includes(chosen) ? [] : best(options, given.target),
  );
  return [chosen, ...others.sort((a, b) => b.availability - a.availability)];
}

/** The cheapest of those that are good enough. Of equals, the earliest, which is the plainest. */
function best(options: readonly Option[], target: number | undefined): Option {
  const top = Math.max(...options.map(({ availability }) => availability));
  const nearTop = 1 - Math.max(negligible, closeEnough * (1 - top));
  const enough = target !== undefined && top >= target ? target : Math.min(top, nearTop);
  return options
    .filter(({ availability }) => availability >= enough)
    .reduce((cheapest, option) => {
      const saving = cheapest.cost - option.cost;
      const isBetter =
        Math.abs(saving) < 1e-9 && option.availability > cheapest.availability + 1e-12;
      return saving >= 1e-9 || isBetter ? option : cheapest;
    });
}

function* candidates({ members, uptimes, sites, isByWeightOnly }: Requirements): Generator<string> {
  const chances = uptimes.map(
    (up, member) => up * (sites.find((site) => site.members.includes(member))?.up ?? 1),
  );
  const order = [...members.keys()].sort((a, b) => (chances[b] as number) - (chances[a] as number));
  const named = (places: readonly number[]): string => places.map((place) => members[place]).join();
  const groups = [
    ...sites.map((site) => order.filter((member) => site.members.includes(member))),
    ...order.flatMap((one) => (sites.some((site) => site.members.includes(one)) ? [] : [[one]])),
  ];
  // One from each site in turn, so that a few members are not all in one place.
  const spread = order.toSorted(
    (a, b) =>
      Math.max(...groups.map((group) => group.indexOf(a))) -
      Math.max(...groups.map((group) => group.indexOf(b))),
  );
  const counts = [members.length, 3, 5, 7, 9, 15, 25, 45].filter(
    (count) => count <= members.length,
  );
  for (const count of counts)
    for (const list of [order, spread]) yield `majority:${named(list.slice(0, count))}`;
  yield `primary:${named(order.slice(0, 1))}`;

  for (const weights of weightings(chances)) {
    const voters = order.filter((member) => weights[member]);
    const spec = `weighted:${voters.map((member) => `${members[member]}=${weights[member]}`).join()}`;
    const total = weights.reduce((sum, weight) => sum + weight, 0);
    if (weights.some((weight) => weight > 1)) yield spec;
    const most = Math.floor(total / 2) + 1;
    const steps = Math.min(thresholdsTried, total - most);
    for (let step = 1; step <= steps && !isByWeightOnly; step++) {
      const write = most + Math.round((step * (total - most)) / steps);
      yield `${spec}:r=${total - write + 1}:w=${write}`;
    }
  }
  if (isByWeightOnly || members.length < 2) return;
  for (const count of [2, ...counts]) yield `rowa:${named(spread.slice(0, count))}`;
  if (sites.length > 0 && groups.length > 2) yield `sites:${groups.map(named).join('/')}`;
  if (members.length < 4) return;
  const columns = Math.round(Math.sqrt(members.length));
  yield `grid:${Math.ceil(members.length / columns)}x${columns}:${named(order)}`;
  for (let ratio = 1; ratio < members.length / 2; ratio *= 2)
    yield `dspace:${named(order)}${ratio > 1 ? `:ratio=${ratio}` : ''}`;
}

/** When members fail independently, the most available weights go by the logarithm of each one's odds. */
function weightings(chances: readonly number[]): number[][] {
  const odds = chances.map((up) => Math.max(0, Math.log(up / Math.max(1e-6, 1 - up))));
  const highest = Math.max(...odds);
  const scaled = weightScales.map((scale) =>
    odds.map((one) => Math.round((scale * one) / highest)),
  );
  return [chances.map(() => 1), ...(highest > 0 ? scaled : [])].flatMap((weights) => {
    const isEven = weights.reduce((sum, weight) => sum + weight, 0) % 2 === 0;
    const tieBreaker = odds.indexOf(highest);
    return isEven
      ? [weights, weights.with(tieBreaker, (weights[tieBreaker] as number) + 1)]
      : [weights];
  });
}

function weigh(spec: string, given: Requirements): Option | undefined {
  const rule = parseSpec(spec);
  const placeOf = (member: number): number => rule.members.indexOf(given.members[member] as string);
  const uptimes = rule.members.map((name) => given.uptimes[given.members.indexOf(name)] as number);
  const sites = given.sites.map(({ members, up }) => ({ members: members.map(placeOf), up }));
  const write = availabilitiesOf(rule.write, [uptimes], sites)?.[0];
  const read =
    rule.read === rule.write ? write : availabilitiesOf(rule.read, [uptimes], sites)?.[0];
  if (read === undefined || write === undefined) return undefined;
  const [readSize = 0, writeSize = 0] = [rule.read, rule.write].map(
    (gate) => pickMembers(gate, () => 1)?.length,
  );
  const mixed = (ofRead: number, ofWrite: number): number =>
    given.readShare * ofRead + (1 - given.readShare) * ofWrite;
  const [availability, cost] = [mixed(read, write), mixed(readSize, writeSize)];
  return { spec, read, write, availability, readSize, writeSize, cost };
}
