import { type Data, demand, type FinalState, type History, hasApplied } from './history.ts';

/** One history on every replica: survivors have all of it, and the lost a prefix. Returns its data. */
export function checkOneHistory(replicas: readonly FinalState[]): Data {
  const reference = replicas.find(({ isLost }) => !isLost);
  demand(reference, () => 'no replica survived');
  const same = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);
  const slots = new Map<number, { machine: string; entries: unknown }>();
  for (const { machine, isLost, slot, log, data } of replicas) {
    for (const number of new Set(log.map((entry) => entry.slot))) {
      const entries = log.filter((entry) => entry.slot === number);
      const first = slots.get(number) ?? { machine, entries };
      slots.set(number, first);
      demand(
        same(entries, first.entries),
        () => `the logs of ${machine} and ${first.machine} differ in slot ${number}`,
      );
    }
    demand(
      isLost ? slot <= reference.slot : slot === reference.slot,
      () => `${machine} ended at slot ${slot}, and ${reference.machine} at ${reference.slot}`,
    );
    if (isLost) continue;
    demand(
      same([...data], [...reference.data]),
      () => `${machine} and ${reference.machine} hold different data`,
    );
  }
  return reference.data;
}

/** No acknowledged write is lost, and the data bears out what each writer was told. */
export function checkAcknowledged(
  history: History,
  /** Machines that may have taken writes with them. */
  lost: ReadonlySet<string>,
  data: Data,
): void {
  for (const attempt of history.attempts) {
    const { id, token, machine, intent, isRefused } = attempt;
    const applied = hasApplied(attempt, data);
    demand(
      !(isRefused && applied) || intent.kind === 'count',
      () => `${token} was refused on ${machine}, yet it applied`,
    );
    if (id === undefined) continue;
    const outcome = history.outcomes.get(id)?.outcome;
    demand(
      outcome !== undefined || lost.has(machine),
      () => `${token} was acknowledged on ${machine}, and was never decided`,
    );
    const isCommitted = outcome?.startsWith('committed') ?? false;
    demand(
      applied === isCommitted,
      () =>
        `${token} is ${outcome ?? 'undecided'}, yet it ${applied ? 'applied' : 'did not apply'}`,
    );
    const isBarred =
      history.exemptions.isAdministered &&
      /removed|has left|reader|not admitted/.test(outcome ?? '');
    const hasCondition = !['note', 'count', 'patch'].includes(intent.kind);
    demand(
      hasCondition || isBarred || !outcome?.startsWith('rejected'),
      () => `${token} has no condition, yet it was ${outcome}`,
    );
  }
}

/** Both branches of a fork are kept: every acknowledged write is in the data at the end. */
export function checkNothingLostInFork({ attempts }: History, data: Data): void {
  for (const attempt of attempts) {
    demand(
      attempt.id === undefined || hasApplied(attempt, data),
      () => `${attempt.token}, acknowledged on ${attempt.machine}, was lost in the fork`,
    );
  }
}

/** A view holds every write acknowledged on its replica before, unless a condition can have failed. */
export function checkOwnWrites({ attempts, readings, exemptions }: History): void {
  if (exemptions.isAdministered) return;
  for (const { machine, view, startedAt, data } of readings) {
    if (view !== 'tentative') continue;
    for (const attempt of attempts) {
      const isDue =
        attempt.machine === machine &&
        attempt.intent.kind === 'note' &&
        (attempt.acknowledgedAt ?? startedAt) < startedAt;
      demand(
        !isDue || hasApplied(attempt, data),
        () => `${machine} does not show its own write ${attempt.token}`,
      );
    }
  }
}
