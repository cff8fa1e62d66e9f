import { noResources, plus, resourceNames } from '../../scheduling/fit.ts';
import type { Resources, Sighting } from '../../scheduling/types.ts';

/**
 * The paper's queue length, for workers that run several jobs at once: how many times over its jobs
 * would fill the worker's scarcest resource. A job counts as a core at least.
 */
export function backlogOf(
  { profile, load }: Sighting,
  more: Resources = noResources,
  moreJobs = 0,
): number {
  const wanted = plus(plus(profile, load.free, -1), plus(load.demand, more));
  let backlog = (load.waiting + load.running + moreJobs) / Math.max(1, profile.cpus);
  for (const name of resourceNames)
    if (profile[name] > 0) backlog = Math.max(backlog, wanted[name] / profile[name]);
  return backlog;
}
