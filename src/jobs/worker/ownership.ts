import type { WorkerRow } from '../pool/rows.ts';
import type { WorkerId } from '../scheduling/types.ts';

/** FNV-1a, with a last round of mixing, as ids differ only at their ends. */
function weightOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d) >>> 0;
}

/** The worker that places a job, and notices if its runner dies. Few jobs change owners when a worker comes or goes. */
export function ownerOf(job: string, workers: Iterable<WorkerRow>): WorkerId | undefined {
  let best: { id: WorkerId; weight: number } | undefined;
  for (const { profile } of workers) {
    const weight = weightOf(profile.id + job);
    if (!best || weight > best.weight) best = { id: profile.id, weight };
  }
  return best?.id;
}
