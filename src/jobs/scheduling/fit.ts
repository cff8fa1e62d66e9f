import type { Needs, Profile, Query, Resources, Sighting } from './types.ts';

export const resourceNames: readonly (keyof Resources)[] = ['cpus', 'memoryMb', 'diskMb'];

export const noResources: Resources = { cpus: 0, memoryMb: 0, diskMb: 0 };

export function plus(a: Resources, b: Resources, sign: 1 | -1 = 1): Resources {
  return {
    cpus: a.cpus + sign * b.cpus,
    memoryMb: a.memoryMb + sign * b.memoryMb,
    diskMb: a.diskMb + sign * b.diskMb,
  };
}

export function isWithin(wanted: Partial<Resources>, room: Partial<Resources>): boolean {
  return resourceNames.every(
    (name) => (wanted[name] ?? 0) <= (room[name] ?? Number.POSITIVE_INFINITY),
  );
}

/** Whether a job with these needs could run on the worker once that is idle. */
export function fits(needs: Needs, profile: Profile): boolean {
  return isWithin(needs, profile) && isOfKind(needs, profile);
}

/** A key that is equal for jobs with equal needs. */
export function kindOf({ cpus, memoryMb, diskMb, platform, labels, submitter }: Needs): string {
  return JSON.stringify([cpus, memoryMb, diskMb, platform, labels, submitter]);
}

export function queryFor({ cpus, memoryMb, diskMb, platform, labels, submitter }: Needs): Query {
  return { min: { cpus, memoryMb, diskMb }, platform, labels, submitter };
}

export function matches(query: Query, { profile, load }: Sighting): boolean {
  const { min = {}, max = {}, free = {} } = query;
  return (
    isWithin(min, profile) &&
    isWithin(profile, max) &&
    isWithin(free, load.free) &&
    isOfKind(query, profile)
  );
}

/** `linux` stands for `linux-x64` and `linux-arm64`. */
export function isOnPlatform(wanted: string | undefined, { platform }: Profile): boolean {
  return wanted === undefined || platform === wanted || platform.startsWith(`${wanted}-`);
}

function isOfKind({ platform, labels = [], submitter }: Query, profile: Profile): boolean {
  return (
    isOnPlatform(platform, profile) &&
    labels.every((label) => profile.labels.includes(label)) &&
    (submitter === undefined || profile.allows.includes(submitter))
  );
}
