// Which workers a parallel job should queue on.
import { counted, grouped } from '../../../base/words.ts';
import { isWithin, queryFor } from '../fit.ts';
import type { Matchmaker, Query, Sighting, Ticket, WorkerId } from '../types.ts';
import { findCluster } from './clusters.ts';
import type { GangNetwork } from './messages.ts';
import type { Prober } from './prober.ts';

/** Jackson did best with eight times as many as are needed. */
const overProvision = 8;
const minBreadth = 64;
const maxBreadth = 256;

export interface SearchParts {
  readonly network: GangNetwork;
  readonly matchmaker: Matchmaker;
  readonly meter: Prober;
}

export interface Progress {
  /** How many searches came before. */
  readonly attempt: number;
  /** The workers on which the job has reservations now, and those of them that are ready. */
  readonly asked: readonly WorkerId[];
  readonly ready: readonly WorkerId[];
}

/** At least as many workers as the job needs, best first; or none, and the reason. */
export interface Choice {
  readonly workers: readonly WorkerId[];
  readonly obstacle?: string;
}

export async function search(
  { network, matchmaker, meter }: SearchParts,
  { needs, nodes, maxLatencyMs }: Ticket,
  { attempt, asked, ready }: Progress,
): Promise<Choice> {
  const find = async (query: Query, limit: number): Promise<Sighting[]> =>
    (await matchmaker.find(query, limit)).workers
      .filter(({ profile }) => network.isReachable(profile.id))
      .sort(byPromise);
  const idsOf = (found: readonly Sighting[]): WorkerId[] => found.map(({ profile }) => profile.id);
  const isIdle = ({ load }: Sighting): boolean => load.waiting === 0 && isWithin(needs, load.free);
  const widest = Math.max(maxBreadth, 2 * nodes);
  const breadth = Math.min(Math.max(overProvision * nodes, minBreadth), widest);

  // Most jobs find room at once, and need not trouble many workers.
  const { cpus, memoryMb, diskMb } = needs;
  const withRoom = await find({ ...queryFor(needs), free: { cpus, memoryMb, diskMb } }, 2 * nodes);
  const idle = new Set(idsOf(withRoom.filter(isIdle)));
  if (maxLatencyMs === undefined && attempt === 0 && idle.size >= nodes)
    return { workers: [...idle] };

  const limit = maxLatencyMs === undefined ? breadth : widest;
  const found = await find(queryFor(needs), limit);
  const available = new Set([...ready, ...idle, ...idsOf(found.filter(isIdle))]);
  // A place in a queue is kept if it can be, since a job that moves about might never get its turn.
  const candidates = [...new Set([...ready, ...available, ...asked, ...idsOf(found)])].slice(
    0,
    limit,
  );
  if (candidates.length < nodes) {
    const obstacle = `It needs ${grouped(nodes)} workers that fit, and the search found ${grouped(candidates.length)}.`;
    return { workers: [], obstacle };
  }
  if (maxLatencyMs === undefined) return { workers: candidates };

  const workers = await findCluster(meter, { nodes, maxLatencyMs, candidates, available, attempt });
  if (workers) return { workers };
  meter.doubtAbove(maxLatencyMs);
  return {
    workers: [],
    obstacle: `Among ${counted(candidates.length, 'worker')} that fit, no ${grouped(nodes)} were found within ${maxLatencyMs} ms of each other.`,
  };
}

/** Short queues first, and then the barely sufficient, which leaves large workers for large jobs. */
function byPromise(a: Sighting, b: Sighting): number {
  return (
    a.load.waiting - b.load.waiting ||
    a.profile.cpus - b.profile.cpus ||
    a.profile.memoryMb - b.profile.memoryMb
  );
}
