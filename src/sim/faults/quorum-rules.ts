// Quorum rules of every kind, for the few members that a run has.
import type { Random } from '../world/random.ts';

export const ruleKinds = [
  'majority',
  'weighted',
  'primary',
  'rowa',
  'ring',
  'grid',
  'sites',
  'hqc',
  'hgrid',
  'tree',
  'general',
  'dspace',
  'multi',
  'coterie',
] as const;

export type RuleKind = (typeof ruleKinds)[number];

export const kindOf = (spec: string): RuleKind => spec.split(':')[0] as RuleKind;

/** A safe rule over two or more of the names. */
export function drawRule(random: Random, all: readonly string[]): string {
  const names = random
    .shuffled(all)
    .slice(0, random.chance(0.7) ? undefined : Math.max(2, all.length - 1));
  const [count, half] = [names.length, Math.floor(names.length / 2)];
  const [hub, ...spokes] = names;
  const even = names.slice(0, 2 * half);
  const weights = names.map(() => random.integer(1, 3));
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  const valued = (value: (index: number) => unknown): string[] =>
    names.map((name, index) => `${name}=${value(index)}`);
  const parts: Record<RuleKind, () => string> = {
    majority: () => `${names}`,
    weighted: () =>
      `${valued((index) => weights[index])}:w=${random.integer(Math.floor(total / 2) + 1, total)}`,
    primary: () => `${names}`,
    rowa: () => `${names}`,
    ring: () => `${names}`,
    grid: () => `${Math.ceil(count / 2)}x2:${names}`,
    sites: () => [names.slice(0, -2), ...names.slice(-2)].filter(({ length }) => length).join('/'),
    hqc: () => `${half}x2:${even}`,
    hgrid: () => `${half}x1,1x2:${even}`,
    tree: () => `2x${count - 1}:${names}`,
    general: () => `${half}x2:${even}:a=1,2:b=${half},1`,
    dspace: () => random.pick([`${half}x2:${even}`, `${names}`, `${names}:ratio=2`]),
    multi: () =>
      `${valued((index) => `${weights[index]}/1`)}:t=${Math.floor(total / 2) + 1},${random.integer(1, count)}:l=2`,
    coterie: () =>
      [...spokes.map((spoke) => [hub, spoke]), ...(count > 2 ? [spokes] : [])].join('/'),
  };
  const kind = random.pick(ruleKinds);
  return `${kind}:${parts[kind]()}`;
}
