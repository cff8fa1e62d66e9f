// What applications do, all through the public API.
import { RejectedError } from '../../base/errors.ts';
import { seatsOf } from '../../consensus/policy.ts';
import type { Database } from '../../database/database.ts';
import type { Reader } from '../../database/reader.ts';
import type { Receipt, Tx } from '../../database/types.ts';
import type { MutationJson } from '../../machine/transaction-json.ts';
import { type Attempt, type Data, demand, type Intent, type Reading } from '../checks/history.ts';
import { accounts, checkInvariants, maxGuests } from '../checks/invariants.ts';
import type { Machine, Node } from '../world/machine.ts';
import { Random } from '../world/random.ts';
import { checkStatus } from './monitor.ts';
import type { Action, Simulation } from './simulation.ts';

const lists = ['list/0', 'list/1', 'list/2'];
const seats = ['seat/0', 'seat/1', 'seat/2', 'seat/3', 'seat/4'];

export interface Call {
  readonly intent: Intent;
  /** Calls that share a token are retries of one another. */
  readonly token?: string;
  send(db: Database, token: string): Promise<Receipt>;
}

export const tokenWriteOf = (token: string): MutationJson => ({
  put: `mark/${token}`,
  value: true,
});

function transact(db: Database, token: string, body: (tx: Tx) => Promise<void>): Promise<Receipt> {
  return db.transact(async (tx) => {
    await body(tx);
    tx.put(`mark/${token}`, true);
  });
}

function note(): Call {
  return { intent: { kind: 'note' }, send: (db, token) => db.put(`mark/${token}`, true) };
}

function count(random: Random): Call {
  return {
    intent: { kind: 'count' },
    token: `retried-${random.integer(1, 4)}`,
    send: (db, id) => db.submit({ id, then: [{ add: 'count', by: 1 }, tokenWriteOf(id)] }),
  };
}

function transfer(random: Random): Call {
  const [from, to] = random.shuffled(accounts) as [string, string];
  const amount = random.integer(1, 8);
  const intent: Intent = { kind: 'transfer', from, to, amount };
  if (random.chance(0.5)) {
    const moves = [
      { add: to, by: amount },
      { add: from, by: -amount, min: 0 },
    ];
    return { intent, send: (db, token) => db.submit({ then: [...moves, tokenWriteOf(token)] }) };
  }
  const readAndWrite = async (tx: Tx): Promise<void> => {
    const balance = (await tx.get<number>(from)) ?? 0;
    if (balance < amount) throw new RejectedError('The balance is too low.');
    tx.put(from, balance - amount);
    tx.put(to, ((await tx.get<number>(to)) ?? 0) + amount);
  };
  return { intent, send: (db, token) => transact(db, token, readAndWrite) };
}

function claim(random: Random): Call {
  const [first, second] = random.shuffled(seats) as [string, string];
  return {
    intent: { kind: 'claim', seats: [first, second] },
    send: (db, token) =>
      db.submit({
        if: [{ key: first, absent: true }],
        then: [{ put: first, value: token }, tokenWriteOf(token)],
        else: {
          if: [{ key: second, absent: true }],
          then: [{ put: second, value: token }, tokenWriteOf(token)],
        },
      }),
  };
}

function board(): Call {
  return {
    intent: { kind: 'board' },
    send: (db, token) =>
      transact(db, token, async (tx) => {
        const aboard: string[] = [];
        for await (const { key } of tx.list({ prefix: 'guest/' })) aboard.push(key);
        // At the limit one guest is deleted, so that writers contend for it throughout the run.
        if (aboard.length < maxGuests) tx.put(`guest/${token}`, true);
        else tx.delete(aboard[0] as string);
      }),
  };
}

function append(random: Random): Call {
  const keys = random.shuffled(lists).slice(0, random.integer(1, 2));
  const intent: Intent = {
    kind: 'append',
    reads: new Map(),
    appends: keys.slice(0, random.integer(0, 2)),
  };
  return {
    intent,
    send: (db, token) =>
      transact(db, token, async (tx) => {
        const reads = new Map<string, string[]>();
        for (const key of keys) reads.set(key, (await tx.get<string[]>(key)) ?? []);
        for (const key of intent.appends) tx.put(key, [...(reads.get(key) ?? []), token]);
        intent.reads = reads;
      }),
  };
}

async function write(simulation: Simulation, node: Node, call: Call): Promise<void> {
  const { name, db } = node;
  const { history } = simulation;
  const token = call.token ?? `w${history.attempts.length}`;
  const attempt: Attempt = { token, machine: name, intent: call.intent, startedAt: history.tick() };
  history.attempts.push(attempt);
  if (node.replica.isSlowingWriters) simulation.mark('writers slowed');
  simulation.note(`${name} writes ${token}: ${call.intent.kind}`);
  const receipt = await call.send(db, token).catch((error: unknown) => {
    if (!(error instanceof RejectedError)) throw error;
    attempt.isRefused = true;
  });
  if (receipt === undefined) return;
  attempt.id = receipt.id;
  attempt.acknowledgedAt = history.tick();
  simulation.note(`${name} acknowledges ${token} as ${receipt.id}`);
  const outcome = await receipt.outcome;
  simulation.sawOutcome(node, receipt.id, outcome);
  if (outcome.status === 'rejected') simulation.mark('write rejected');
  else if (outcome.alternative) simulation.mark('alternative applied');
}

/** Reads every key but those of `writeBulk`, which sort last. */
export async function readAll(reader: Reader): Promise<Data> {
  const data = new Map<string, unknown>();
  for await (const { key, value } of reader.list({ lt: '~' })) data.set(key, value);
  return data;
}

async function read(
  simulation: Simulation,
  { name, db, replica }: Node,
  view: Reading['view'],
): Promise<void> {
  const { history } = simulation;
  const startedAt = history.tick();
  const current = replica.view();
  if (view === 'tentative' && !current.isComplete) simulation.mark('tentative view replayed');
  current.release();
  const data = await readAll(view === 'tentative' ? db : db[view]);
  history.readings.push({ machine: name, view, startedAt, endedAt: history.tick(), data });
  checkInvariants(history.attempts, data, `the ${view} view of ${name}`);
  if (view === 'fresh') simulation.mark('fresh read answered', `${name} answers a fresh read`);
}

/**
 * Checks the slot that a fresh read reached, which catches a missed slot even if it changed no
 * data.
 */
async function readAfresh(simulation: Simulation, { name, db, replica }: Node): Promise<void> {
  const { finalSlot } = simulation;
  const [isBehind, contacts] = [replica.appliedSlot < finalSlot, new Set(replica.contacts)];
  const stopObserving = replica.observe({
    onContacts: () => {
      for (const feed of replica.contacts) contacts.add(feed);
    },
  });
  const reading = db.fresh.get('count');
  const [before] = await Promise.all([
    replica.inspect(({ state }) => state.membership.quorum),
    reading,
  ]);
  stopObserving();
  demand(
    replica.appliedSlot >= finalSlot,
    () =>
      `a fresh read on ${name} ended at slot ${replica.appliedSlot}, though ${finalSlot} was final`,
  );
  if (isBehind) simulation.mark('fresh read caught up');
  await replica.inspect(({ state }) => {
    if (state.membership.quorum.spec !== before.spec)
      simulation.mark('fresh read across a change of rule');
    if (
      !state.quorums.isReadQuorum(seatsOf([replica.self, ...contacts], state)) &&
      !simulation.syncMailbox
    )
      simulation.mark('fresh read relayed');
  });
}

type Use = (simulation: Simulation, node: Node, machine: Machine) => Promise<unknown>;

/** An action for a machine whose replica is running. */
export function onAnyMember(weight: number, use: Use): Action {
  return {
    weight,
    async perform(simulation, machine) {
      const node = simulation.memberOn(machine);
      if (node)
        await use(simulation, node, machine).catch((error: unknown) =>
          simulation.throwUnlessExpected(error, node.name),
        );
    },
  };
}

/** Like `onAnyMember`, but skips witnesses. */
export function onMember(weight: number, use: Use): Action {
  return onAnyMember(weight, async (simulation, node, machine) => {
    if (simulation.fullMemberOn(machine)) await use(simulation, node, machine);
  });
}

export const writing = (weight: number, draw: (random: Random) => Call): Action =>
  onMember(weight, (simulation, node) => write(simulation, node, draw(simulation.random)));

/** With no conditions, so that each write must survive however the branches of a fork are merged. */
export const plainWrites: Action = writing(15, note);

export const clientActions: readonly Action[] = [
  writing(2, note),
  writing(2, count),
  writing(4, transfer),
  writing(2, claim),
  writing(2, board),
  writing(6, append),
  onMember(2, (simulation, node) => read(simulation, node, 'tentative')),
  onMember(2, (simulation, node) => read(simulation, node, 'committed')),
  onMember(2, (simulation, node) => read(simulation, node, 'fresh')),
  onMember(4, readAfresh),
  onAnyMember(2, checkStatus),
];

let ballast: Uint8Array | undefined;

function incompressible(): Uint8Array {
  ballast ??= new Random('ballast').bytes(600_000);
  return ballast;
}

/** Writes more than a connection's send window holds, and more than one step of the loop applies. */
export function writeBulk(simulation: Simulation, machine: Machine): unknown {
  return onMember(1, (_, node) => {
    // It must not compress, or the window would never fill.
    const value = incompressible();
    const send: Call['send'] = (db, token) =>
      db.submit({ then: [{ put: '~ballast', value }, tokenWriteOf(token)] });
    return Promise.all(
      Array.from({ length: 18 }, () => write(simulation, node, { intent: { kind: 'note' }, send })),
    );
  }).perform(simulation, machine);
}
