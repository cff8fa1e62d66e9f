// What applications do. Each write also sets a key that shows that it applied, beside its first key, so that it need not span shards for that.
import { BoundError, RejectedError } from '../../base/errors.ts';
import type { Database } from '../../database/database.ts';
import type { Reader } from '../../database/reader.ts';
import type { Receipt } from '../../database/types.ts';
import { type Attempt, type Data, demand, type Intent } from '../checks/history.ts';
import { accounts, checkInvariants, maxGuests } from '../checks/invariants.ts';
import type { Member } from './cluster.ts';
import type { ShardSimulation } from './simulation.ts';

export interface Client {
  readonly weight: number;
  act(simulation: ShardSimulation, member: Member): Promise<unknown>;
}

const lists = ['list/a', 'list/b', 'list/c'];
const seats = ['seat/1', 'seat/2', 'seat/3', 'seat/4'];

const markBeside = (key: string, token: string): { put: string; value: true } => ({
  put: `${key}#${token}`,
  value: true,
});

/** With the marks under the names that the checks know. */
export async function dataIn(view: Reader): Promise<Data> {
  const data = new Map<string, unknown>();
  for await (const { key, value } of view.list()) data.set(key.replace(/^.*#/, 'mark/'), value);
  return data;
}

async function attempt(
  simulation: ShardSimulation,
  { name }: Member,
  intent: Intent,
  write: (token: string) => Promise<Receipt>,
  token = `t${simulation.history.attempts.length}`,
): Promise<void> {
  const { history } = simulation;
  const made: Attempt = { token, machine: name, intent, startedAt: history.tick() };
  history.attempts.push(made);
  simulation.note(`${name} begins ${token}: ${JSON.stringify(intent)}`);
  try {
    const receipt = await write(token);
    Object.assign(made, { id: receipt.id, acknowledgedAt: history.tick() });
    simulation.note(`${name} has ${token} as ${receipt.id}`);
    receipt.outcome.then(
      (outcome) => simulation.spawn(() => history.sawOutcome(name, receipt.id, outcome)),
      () => {},
    );
  } catch (error) {
    if (error instanceof BoundError && error.id) simulation.mark('write in doubt');
    // Any other error promises that nothing was recorded.
    else made.isRefused = (error as { code?: string }).code !== 'CLOSED';
    if (!(error instanceof RejectedError)) throw error;
  }
}

function transfer(simulation: ShardSimulation, member: Member): Promise<void> {
  const [from, to] = simulation.random.shuffled(accounts) as [string, string];
  const amount = simulation.random.integer(1, 8);
  return attempt(simulation, member, { kind: 'transfer', from, to, amount }, (token) =>
    member.db.submit({
      then: [{ add: from, by: -amount, min: 0 }, { add: to, by: amount }, markBeside(from, token)],
    }),
  );
}

function claim(simulation: ShardSimulation, member: Member): Promise<void> {
  const wanted = simulation.random.shuffled(seats).slice(0, 2) as [string, string];
  return attempt(simulation, member, { kind: 'claim', seats: wanted }, (token) => {
    const taking = (key: string) => ({
      if: [{ key, absent: true }],
      then: [{ put: key, value: token }, markBeside(key, token)],
    });
    return member.db.submit({ ...taking(wanted[0]), else: taking(wanted[1]) });
  });
}

function count(simulation: ShardSimulation, member: Member): Promise<void> {
  const id = `retried${simulation.random.integer(0, 7)}`;
  const then = [{ add: 'count', by: 1 }, markBeside(Number(id.at(-1)) % 2 ? 'count' : 'note/', id)];
  return attempt(simulation, member, { kind: 'count' }, () => member.db.submit({ id, then }), id);
}

function append(simulation: ShardSimulation, member: Member): Promise<void> {
  const read = simulation.random.shuffled(lists).slice(0, simulation.random.integer(1, 2));
  const appends = read.slice(0, simulation.random.integer(1, read.length));
  const intent = { kind: 'append' as const, reads: new Map<string, unknown>(), appends };
  return attempt(simulation, member, intent, (token) =>
    member.db.transact(
      async (tx) => {
        intent.reads = new Map();
        for (const key of read) intent.reads.set(key, (await tx.get(key)) ?? []);
        for (const key of appends) tx.put(key, [...(intent.reads.get(key) as string[]), token]);
        tx.put(markBeside(read[0] as string, token).put, true);
      },
      { attempts: 3 },
    ),
  );
}

function board(simulation: ShardSimulation, member: Member): Promise<void> {
  const deck = simulation.random.pick(['a', 'b']);
  return attempt(simulation, member, { kind: 'board' }, (token) =>
    member.db.transact(
      async (tx) => {
        let aboard = 0;
        for await (const { key } of tx.list({ prefix: 'guest/' })) if (!key.includes('#')) aboard++;
        if (aboard >= maxGuests) throw new RejectedError('it is full');
        tx.put(`guest/${deck}${token}`, true);
        tx.put(markBeside(`guest/${deck}`, token).put, true);
      },
      { attempts: 2 },
    ),
  );
}

export async function readFresh(
  simulation: ShardSimulation,
  { name, db }: { name: string; db: Database },
): Promise<Data> {
  const { history } = simulation;
  const startedAt = history.tick();
  const data = await dataIn(db.fresh);
  history.readings.push({ machine: name, view: 'fresh', startedAt, endedAt: history.tick(), data });
  if (!simulation.plan.recovers) checkInvariants(history.attempts, data, `a fresh list on ${name}`);
  return data;
}

/** A fresh read of one key has every write to it that was final anywhere before. */
async function readOneFresh(simulation: ShardSimulation, { name, db }: Member): Promise<void> {
  const { attempts, outcomes } = simulation.history;
  const key = simulation.random.pick(lists);
  const due = attempts.filter(
    ({ intent, id }) =>
      intent.kind === 'append' &&
      intent.appends.includes(key) &&
      outcomes.get(id ?? '')?.outcome.startsWith('committed'),
  );
  const seen = (await db.fresh.get<string[]>(key)) ?? [];
  for (const { token } of simulation.plan.recovers ? [] : due)
    demand(seen.includes(token), () => `a fresh read of ${key} on ${name} lacks ${token}`);
}

/** The accounts are there from the start, so a search that says it is complete has each of them once. */
async function search(simulation: ShardSimulation, { name, shards }: Member): Promise<void> {
  const { entries, complete } = await shards.search('account/?', { timeoutMs: 2_000 });
  if (!complete) return simulation.mark('search partial');
  const keys = entries.map(({ key }) => key);
  demand(
    simulation.plan.recovers || String(keys) === String(accounts),
    () => `a complete search on ${name} found ${keys}`,
  );
}

/** A list only grows, so each change must add one entry to the last: none missed, repeated or out of order. */
async function watch(
  simulation: ShardSimulation,
  { name, db, process, engine }: Member,
): Promise<void> {
  const stopping = new AbortController();
  process.after(40 * simulation.plan.meanGapMs, () => stopping.abort());
  const last = new Map<string, { list: string[]; epoch: number }>();
  for await (const { key, value, id } of db.committed.watch<string[]>({
    prefix: 'list/',
    signal: stopping.signal,
  })) {
    if (!lists.includes(key) || simulation.plan.recovers) continue;
    const before = last.get(key);
    // A snapshot may bring several writes as one change.
    const isNext = simulation.plan.compacts
      ? before?.list.every((token, at) => value?.[at] === token)
      : String(value?.slice(0, -1)) === String(before?.list);
    demand(
      value && (!before || isNext),
      () => `a watch on ${name} saw ${key} go from [${before?.list}] to [${value}] by ${id}`,
    );
    if (before && before.epoch !== engine.mapCache.epoch)
      simulation.mark('watch crossed a hand-over');
    last.set(key, { list: value, epoch: engine.mapCache.epoch });
  }
}

export const clients: readonly Client[] = [
  { weight: 6, act: transfer },
  { weight: 2, act: claim },
  { weight: 3, act: count },
  { weight: 6, act: append },
  { weight: 1, act: board },
  {
    weight: 2,
    act: (simulation, member) =>
      attempt(simulation, member, { kind: 'note' }, (token) =>
        member.db.submit({ then: [markBeside('note/', token)] }),
      ),
  },
  { weight: 2, act: readFresh },
  { weight: 2, act: readOneFresh },
  { weight: 1, act: search },
  { weight: 1.5, act: watch },
];
