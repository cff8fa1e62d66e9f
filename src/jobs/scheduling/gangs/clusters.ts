// Finds workers of which every two are within a latency: predicted first, and then measured.
import type { WorkerId } from '../types.ts';
import { Landmarks, type Meter } from './landmarks.ts';
import { pairOf } from './prober.ts';

const maxRounds = 6;
const maxSeeds = 64;
/** A hopeful prediction costs a few probes, but a gloomy one would hide a cluster. */
const predictionSlack = 2;
/** How often a pair is measured before its workers are taken to be unable to reach each other. */
const maxTries = 2;

export interface Wanted {
  readonly nodes: number;
  readonly maxLatencyMs: number;
  /** Best first. */
  readonly candidates: readonly WorkerId[];
  /** The candidates that could start the job now. */
  readonly available: ReadonlySet<WorkerId>;
  /** Counts the searches for this job, so that each tries other landmarks and seeds. */
  readonly attempt: number;
}

type IsNear = (a: WorkerId, b: WorkerId) => boolean;

/** At least `nodes` workers, with every pair measured and within the bound; or undefined. */
export async function findCluster(meter: Meter, wanted: Wanted): Promise<WorkerId[] | undefined> {
  const { candidates, maxLatencyMs, attempt } = wanted;
  const landmarks = await Landmarks.survey(meter, rotated(candidates, attempt), maxLatencyMs);
  const tries = new Map<string, number>();
  const isNear: IsNear = (a, b) =>
    (meter.roundTripMs(a, b) ?? Number.POSITIVE_INFINITY) <= maxLatencyMs;
  const mayBeNear =
    (slack: number): IsNear =>
    (a, b) => {
      if (meter.roundTripMs(a, b) !== undefined) return isNear(a, b);
      if ((tries.get(pairOf(a, b)) ?? 0) >= maxTries) return false;
      return landmarks.predictMs(a, b) <= slack * maxLatencyMs;
    };
  for (let round = 0; round < maxRounds; round++) {
    const guess =
      bestClique(candidates, mayBeNear(1), wanted) ??
      bestClique(candidates, mayBeNear(predictionSlack), wanted);
    if (!guess) return undefined;
    await Promise.all(
      guess.map((worker, index) => {
        const later = guess.slice(index + 1);
        for (const pair of later.map((other) => pairOf(worker, other)))
          tries.set(pair, (tries.get(pair) ?? 0) + 1);
        return meter.measure(worker, later);
      }),
    );
    const cluster = bestClique(guess, isNear, wanted);
    if (cluster) return cluster;
  }
  return undefined;
}

/** Greedy from a bounded number of seeds, so it may miss one. The most that could start now wins, and then the first. */
function bestClique(
  workers: readonly WorkerId[],
  isNear: IsNear,
  { nodes, available, attempt }: Wanted,
): WorkerId[] | undefined {
  // Spares shorten the wait, but the pairs to measure grow as the square.
  const maxSize = nodes + Math.min(Math.max(nodes, 8), 32);
  const others = rotated(workers.slice(1), attempt * maxSeeds);
  const covered = new Set<WorkerId>();
  let best: { clique: WorkerId[]; score: number } | undefined;
  let seeds = 0;
  for (const seed of [...workers.slice(0, 1), ...others]) {
    if (covered.has(seed)) continue;
    if (++seeds > maxSeeds || best?.score === nodes) break;
    const clique = [seed];
    // Failing the order of preference, another one: an early member may be what shuts the rest out.
    for (const order of [workers, rotated(workers, workers.indexOf(seed) + attempt)]) {
      if (clique.length >= nodes) break;
      clique.length = 1;
      for (const worker of order)
        if (clique.length < maxSize && clique.every((it) => it !== worker && isNear(it, worker)))
          clique.push(worker);
    }
    if (clique.length < nodes) continue;
    for (const worker of clique) covered.add(worker);
    const score = Math.min(nodes, clique.filter((worker) => available.has(worker)).length);
    if (!best || score > best.score) best = { clique, score };
  }
  return best?.clique;
}

function rotated<T>(items: readonly T[], by: number): T[] {
  const start = by % Math.max(1, items.length);
  return [...items.slice(start), ...items.slice(0, start)];
}
