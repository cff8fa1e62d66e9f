// Strict serializability, from what clients saw and without the replicas' log. The method is that of
// Kingsbury and Alvaro, "Elle: Inferring Isolation Anomalies from Experimental Observations": when
// values are lists that only grow, each read shows which writes came before it and which after.
import { type Data, demand, entriesUnder, type History, hasApplied } from './history.ts';

interface Operation {
  readonly name: string;
  readonly reads: Data;
  /** Whatever was known to be final before this time must come earlier. */
  readonly startedAt: number;
  /** When anyone first knew that it was final. */
  readonly endedAt: number;
}

const never = Number.POSITIVE_INFINITY;

/** `data` is the final state, whose lists give each key's order of writes. */
export function checkStrictlySerializable(history: History, data: Data): void {
  const operations = operationsIn(history, data);
  const successors = new Map(operations.map(({ name }) => [name, new Set<string>()]));
  const order = (before: string | undefined, after: string | undefined): void => {
    if (before !== undefined && after !== undefined && before !== after)
      successors.get(before)?.add(after);
  };

  for (const [key, tokens] of entriesUnder<string[]>('list/', data)) {
    const appended = history.attempts.filter(
      (attempt) =>
        attempt.intent.kind === 'append' &&
        attempt.intent.appends.includes(key) &&
        hasApplied(attempt, data),
    );
    const expected = appended.map(({ token }) => token).sort();
    demand(
      String(tokens.toSorted()) === String(expected),
      () => `${key} is [${tokens}], but what applied to it was [${expected}]`,
    );
    for (const [index, token] of tokens.entries()) order(tokens[index - 1], token);
  }
  for (const operation of operations) {
    for (const [key, value] of operation.reads) {
      const seen = value as string[];
      const final = (data.get(key) ?? []) as string[];
      demand(
        seen.every((token, index) => token === final[index]),
        () => `${operation.name} read ${key} as [${seen}], which is no prefix of [${final}]`,
      );
      order(seen.at(-1), operation.name);
      order(operation.name, final[seen.length]);
    }
    for (const later of operations)
      if (operation.endedAt < later.startedAt) order(operation.name, later.name);
  }

  const cycle = findCycle(successors);
  demand(
    cycle === undefined,
    () => `no serial order fits what clients saw: ${cycle?.join(' before ')}`,
  );
}

function operationsIn({ attempts, readings, outcomes }: History, data: Data): Operation[] {
  const operations: Operation[] = [];
  for (const attempt of attempts) {
    const { token, intent, startedAt, id } = attempt;
    if (intent.kind !== 'append' || !hasApplied(attempt, data)) continue;
    operations.push({
      name: token,
      reads: intent.reads,
      startedAt,
      endedAt: outcomes.get(id ?? '')?.at ?? never,
    });
  }
  const keys = entriesUnder('list/', data).map(([key]) => key);
  for (const { machine, view, startedAt, endedAt, data: seen } of readings) {
    if (view === 'tentative') continue;
    operations.push({
      name: `the ${view} read on ${machine} at ${startedAt}`,
      reads: new Map([
        ...keys.map((key): [string, unknown] => [key, []]),
        ...entriesUnder('list/', seen),
      ]),
      // The committed view may be stale, so it can stand as early as it needs to.
      startedAt: view === 'fresh' ? startedAt : -never,
      endedAt,
    });
  }
  return operations;
}

function findCycle(successors: ReadonlyMap<string, ReadonlySet<string>>): string[] | undefined {
  const finished = new Set<string>();
  const path: string[] = [];
  const visit = (name: string): string[] | undefined => {
    if (finished.has(name)) return undefined;
    if (path.includes(name)) return [...path.slice(path.indexOf(name)), name];
    path.push(name);
    for (const next of successors.get(name) ?? []) {
      const cycle = visit(next);
      if (cycle !== undefined) return cycle;
    }
    finished.add(path.pop() as string);
    return undefined;
  };
  for (const name of successors.keys()) {
    const cycle = visit(name);
    if (cycle !== undefined) return cycle;
  }
  return undefined;
}
