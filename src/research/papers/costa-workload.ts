// The workers and the queries of Costa's experiment.
import { edges } from '../../jobs/overlays/cells/space.ts';
import { matches, resourceNames } from '../../jobs/scheduling/fit.ts';
import type { Profile, Query, Resources, Sighting } from '../../jobs/scheduling/types.ts';
import type { Random } from '../../sim/world/random.ts';

export interface QueryKind {
  readonly name: string;
  readonly isAligned: boolean;
  readonly hasMax: boolean;
}

const systems = ['linux', 'darwin', 'win32', 'freebsd'];
const platforms = systems.flatMap((system) => [`${system}-x64`, `${system}-arm64`]);
const none: readonly string[] = [];
const selectivity = 0.125;
const tolerance = 0.015;
const maxDraws = 10_000;
/** A query's selectivity is judged on this many workers, as most draws are thrown away. */
const judgedOn = 1_000;

/** Every leaf cell is as likely as any other, as in the paper. */
export function uniformProfile(id: string, random: Random): Profile {
  return {
    id,
    cpus: anyAmount('cpus', random),
    memoryMb: anyAmount('memoryMb', random),
    diskMb: anyAmount('diskMb', random),
    platform: random.pick(platforms),
    labels: none,
    speed: 1,
    allows: none,
  };
}

/** One that about an eighth of the workers match. */
export function selectiveQuery(
  kind: QueryKind,
  workers: readonly Sighting[],
  random: Random,
): Query {
  const judges = workers.slice(0, judgedOn);
  for (let draw = 0; draw < maxDraws; draw++) {
    const query = anyQuery(kind, random);
    const share = judges.filter((worker) => matches(query, worker)).length / judges.length;
    if (Math.abs(share - selectivity) <= tolerance) return query;
  }
  throw new Error(`No query matches about ${selectivity} of these workers.`);
}

function anyQuery({ isAligned, hasMax }: QueryKind, random: Random): Query {
  const min: Partial<Record<keyof Resources, number>> = {};
  const max: typeof min = {};
  for (const name of resourceNames) {
    const bound = (): number => (isAligned ? random.pick(boundsOf(name)) : anyAmount(name, random));
    const [first, second] = [bound(), bound()];
    min[name] = Math.min(first, second);
    if (hasMax) max[name] = Math.max(first, second) - 1;
  }
  return { min, max, platform: random.chance(0.25) ? random.pick(systems) : undefined };
}

function anyAmount(name: keyof Resources, random: Random): number {
  const bounds = boundsOf(name);
  const band = random.integer(1, bounds.length - 1);
  const [from = 0, to = 0] = bounds.slice(band - 1);
  return random.integer(from, to - 1);
}

/** The edges of the bands, with the two open ends closed. */
function boundsOf(name: keyof Resources): number[] {
  return [Math.min(...edges[name]) / 2, ...edges[name], 2 * Math.max(...edges[name])];
}
