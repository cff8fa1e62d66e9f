// Three voters in real processes, each killed with SIGKILL and started again, over and over.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { Random } from '../../../src/sim/world/random.ts';
import { collect, settle, workspace } from '../spaces.ts';
import { openDoor } from './door.ts';
import { Promises, type Said } from './promises.ts';

type Message =
  | { type: 'opening' | 'connected' }
  | { type: 'opened'; recalled: (Said | null)[] }
  | { type: 'listening'; address: string }
  | { type: 'attempted'; token: string }
  | { type: 'acknowledged'; id: string; token: string }
  | { type: 'decided'; receipt: Said };

/** A kill comes a random time after the voter has said the last of `after`, in that order. */
const moments = [
  { name: 'opening', after: ['opening'], withinMs: 40 },
  { name: 'first writes', after: ['acknowledged'], withinMs: 30 },
  { name: 'catching up', after: ['connected'], withinMs: 60 },
  { name: 'committing', after: ['connected', 'acknowledged', 'decided'], withinMs: 20 },
  { name: 'any time', after: ['connected', 'acknowledged', 'decided'], withinMs: 2_500 },
];

const names = ['a', 'b', 'c'];

/** Fails unless every promise was kept. The seed fixes the plan; the timing is the system's. */
export async function killRepeatedly(kills: number, seed: number) {
  const place = workspace();
  for (const db of await place.space(names)) await db.close();
  const doors = await Promise.all(names.map(openDoor));
  const failed = new AbortController();
  onTestFinished(() => {
    failed.abort();
    for (const door of doors) door.close();
  });

  const random = new Random(seed);
  const plan = random.shuffled(
    Array.from({ length: kills }, (_, index) => moments[index % moments.length]),
  );
  const promises = new Promises();
  const attempted: string[] = [];
  const killedWhile = { opening: 0, unconnected: 0, connected: 0 };
  const lastKills = new Set<() => void>();
  let lives = 0;

  /** With no `moment`, the voter keeps the others company until the last of them is killed. */
  async function live(name: string, moment: (typeof plan)[number]) {
    const door = doors[names.indexOf(name)] as (typeof doors)[number];
    const child = fork(new URL('voter.mjs', import.meta.url), {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      signal: failed.signal,
      killSignal: 'SIGKILL',
    });
    const errors = collect(child.stderr as AsyncIterable<Buffer>);
    const awaited = [...(moment?.after ?? [])];
    const recall = [...promises.owedBy(name).keys()];
    let stage: keyof typeof killedWhile = 'opening';
    const kill = () => {
      door.target = undefined;
      child.kill('SIGKILL');
    };
    const hear = (message: Message) => {
      if (message.type === 'opened') promises.recall(name, recall, message.recalled);
      if (message.type === 'opened') stage = 'unconnected';
      if (message.type === 'listening' && !child.killed) door.target = message.address;
      if (message.type === 'connected') stage = 'connected';
      if (message.type === 'attempted') attempted.push(message.token);
      if (message.type === 'acknowledged') promises.acknowledge(name, message.id, message.token);
      if (message.type === 'decided') promises.decide(name, message.receipt);
      if (moment === undefined || message.type !== awaited[0]) return;
      awaited.shift();
      if (awaited.length === 0) setTimeout(kill, random.fraction() * moment.withinMs);
    };
    child.on('message', (message: Message) => {
      try {
        hear(message);
      } catch (error) {
        failed.abort(error);
      }
    });
    if (moment === undefined) lastKills.add(kill);
    child.send({
      directory: place.path(name),
      life: `${name}${lives++}`,
      peers: doors.filter((other) => other !== door).map(({ address }) => address),
      recall,
      // Whoever tried these last may or may not have recorded them.
      retries: attempted.slice(-4),
    });

    const [, signal] = await once(child, 'close');
    door.target = undefined;
    if (signal !== 'SIGKILL') throw new Error(`${name} failed: ${(await errors).join('')}`);
    if (moment !== undefined) killedWhile[stage]++;
  }

  let busyVoters = names.length;
  async function liveAndDie(name: string) {
    while (plan.length > 0) await live(name, plan.pop());
    if (--busyVoters > 0) return live(name, undefined);
    for (const kill of lastKills) kill();
  }
  await Promise.all(names.map((name) => liveAndDie(name).catch((error) => failed.abort(error))));
  failed.signal.throwIfAborted();

  const voters = await Promise.all(names.map(place.open));
  await settle(...voters);
  for (const db of voters) await promises.expectKeptBy(db);
  const statuses = await Promise.all(voters.map((db) => db.status()));
  expect(new Set(statuses.map(({ slot, digest }) => `${slot} ${digest}`)).size).toBe(1);

  const outcomes = [...promises.outcomes.values()];
  return {
    killedWhile,
    acknowledged: promises.acknowledged.size,
    committed: outcomes.filter(({ status }) => status === 'committed').length,
    rejected: outcomes.filter(({ status }) => status === 'rejected').length,
    slots: statuses[0]?.slot,
  };
}
