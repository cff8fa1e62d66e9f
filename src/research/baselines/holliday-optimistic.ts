import type { Protocol } from '../model.ts';
import { baseline } from './baseline.ts';
import { Conflicts } from './conflicts.ts';
import { Gossip } from './gossip.ts';

/**
 * Commits a write wherever it arrives, so a commit promises nothing. Rivals come to light later and
 * are left to the application: `onConflict` hears of both, at each device that finds them.
 */
export function hollidayOptimistic(onConflict?: (write: number) => void): Protocol {
  return baseline((weights, report) => {
    const conflicts = new Conflicts();
    const gossip: Gossip = new Gossip(weights, report, {
      onReceive(device, write) {
        for (const rival of conflicts.rivalsAt(device, write, gossip.timetable)) {
          onConflict?.(write.write);
          onConflict?.(rival.write);
        }
      },
      decide: () => true,
    });
    return gossip;
  });
}
