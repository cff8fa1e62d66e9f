import { type Data, demand, type History, hasApplied, type Remains } from './history.ts';

/** One history on every replica: survivors have all of it, and the lost a prefix. Returns its data. */
export function checkOneHistory(replicas: readonly Remains[]): Data {
  const reference = replicas.find(({ isLost }) => !isLost);
  demand(reference, () => 'no replica survived');
  const same = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);
  for (const { machine, isLost, log, data } of replicas) {
    const fork = log.findIndex((entry, index) => !same(entry, reference.log[index]));
    demand(
      fork < 0,
      () => `the logs of ${machine} and ${reference.machine} differ at entry ${fork}`,
    );
    if (isLost) continue;
    demand(
      log.length === reference.log.length,
      () => `the log of ${machine} is shorter than that of ${reference.machine}`,
    );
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
  replicas: readonly Remains[],
  data: Data,
): void {
  const lost = new Set(replicas.filter(({ isLost }) => isLost).map(({ machine }) => machine));
  const logged = new Set(
    replicas.flatMap(({ isLost, log }) => (isLost ? [] : log.map(({ id }) => id))),
  );
  for (const attempt of history.attempts) {
    const { id, token, machine, intent, isRefused } = attempt;
    const applied = hasApplied(attempt, data);
    demand(!(isRefused && applied), () => `${token} was refused on ${machine}, yet it applied`);
    if (id === undefined) continue;
    const outcome = history.outcomes.get(id)?.outcome;
    demand(
      logged.has(id) || (lost.has(machine) && outcome === undefined),
      () => `${token} was acknowledged on ${machine}, and is not in the log`,
    );
    const isCommitted = outcome?.startsWith('committed') ?? false;
    demand(
      applied === isCommitted,
      () =>
        `${token} is ${outcome ?? 'undecided'}, yet it ${applied ? 'applied' : 'did not apply'}`,
    );
    const hasCondition = intent.kind !== 'note' && intent.kind !== 'count';
    demand(
      hasCondition || !outcome?.startsWith('rejected'),
      () => `${token} has no condition, yet it was ${outcome}`,
    );
  }
}

/** A view holds every write acknowledged on its replica before, unless a condition can have failed. */
export function checkOwnWrites({ attempts, readings }: History): void {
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
