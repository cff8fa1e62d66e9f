// One scheduler, with everything around it worked by hand.
import { expect, test, vi } from 'vitest';
import { deferred } from '../../base/waiting.ts';
import { Process } from '../../sim/world/process.ts';
import { Random } from '../../sim/world/random.ts';
import { Scheduler as Clock } from '../../sim/world/scheduler.ts';
import { noResources } from './fit.ts';
import { LocalQueue } from './local-queue.ts';
import { Scheduler } from './scheduler.ts';
import type { Needs, Ticket } from './types.ts';

const size = { cpus: 2, memoryMb: 0, diskMb: 0 };
const profile = { ...size, id: 'me', platform: 'linux-x64', labels: [], speed: 1, allows: ['ann'] };
const needs = { ...size, labels: [], submitter: 'ann' };
const idle = { waiting: 0, running: 0, free: size, demand: noResources };
const peer = { profile: { ...profile, id: 'peer' }, load: idle };

function ticket(
  order: number,
  phase: Ticket['phase'],
  version: number,
  more: Partial<Ticket> = {},
) {
  const workers = phase === 'unplaced' ? [] : ['me'];
  return { id: `job-${order}`, order, needs, nodes: 1, phase, version, workers, ...more };
}

function setUp() {
  const clock = new Clock();
  const environment = new Process(clock, new Random(1), { offsetMs: 0 });
  const queue = new LocalQueue(profile);
  const commit = () => vi.fn(async (_ticket: Ticket, _to?: unknown) => true);
  const board = { assign: commit(), claim: commit(), giveBack: commit() };
  const stopped = deferred();
  const runner = {
    prepare: vi.fn(async () => true),
    run: vi.fn(() => new Promise<void>(() => {})),
    stop: vi.fn(() => stopped.promise),
  };
  const place = vi.fn(async ({ labels }: Needs) => {
    await clock.sleep(10);
    return labels.length > 0 ? undefined : 'me';
  });
  const send = vi.fn();
  const scheduler = new Scheduler({
    transport: { self: 'me', environment, send, isReachable: () => true },
    matchmaker: { place, neighbours: () => [], find: vi.fn(), receive() {}, close() {} },
    ...{ profile, queue, board, runner, periodMs: 1_000 },
  });
  const pass = (ms = 1) => clock.run(clock.sleep(ms));
  const tell = (...tickets: Ticket[]) => {
    for (const one of tickets) scheduler.update(one, true);
    return pass();
  };
  const start = async () => {
    await tell(ticket(0, 'queued', 2));
    await tell(ticket(0, 'claimed', 3));
  };
  return { scheduler, queue, board, runner, place, send, stopped, pass, tell, start };
}

test('runs a job once, and only when it is told of its claim', async () => {
  const { board, runner, queue, tell } = setUp();
  runner.run.mockResolvedValue();
  await tell(ticket(0, 'queued', 2), ticket(0, 'queued', 2));
  expect(board.claim).toHaveBeenCalledOnce();
  expect(runner.prepare).not.toHaveBeenCalled();
  await tell(ticket(0, 'claimed', 3));
  await tell(ticket(0, 'claimed', 3));
  expect(runner.run).toHaveBeenCalledOnce();
  expect(board.giveBack).not.toHaveBeenCalled();
  expect(queue.load).toEqual(idle);
});

test('gives back what does not fit and what it did not claim, and leaves parallel jobs alone', async () => {
  const { board, runner, tell } = setUp();
  await tell(ticket(2, 'queued', 2));
  await tell(
    ticket(0, 'queued', 2, { needs: { ...needs, submitter: 'bob' } }),
    ticket(1, 'claimed', 3),
    ticket(2, 'claimed', 6),
    ticket(3, 'claimed', 2, { nodes: 2, workers: ['me', 'peer'] }),
  );
  expect(board.giveBack.mock.calls.map(([{ order }]) => order)).toEqual([0, 1, 2]);
  expect(runner.prepare).not.toHaveBeenCalled();
});

test('retries each kind of refused commit', async () => {
  const { board, tell, pass } = setUp();
  for (const call of Object.values(board)) call.mockResolvedValueOnce(false);
  await tell(ticket(0, 'unplaced', 1), ticket(1, 'queued', 2), ticket(2, 'claimed', 3));
  await pass(10_000);
  for (const call of Object.values(board)) expect(call).toHaveBeenCalledTimes(2);
});

test("holds a stopped job's cores until it has ended, even from its own next attempt", async () => {
  const { board, runner, stopped, tell, pass, start } = setUp();
  await start();
  await tell(ticket(0, 'queued', 5), ticket(1, 'queued', 2, { needs: { ...needs, cpus: 1 } }));
  expect(runner.stop).toHaveBeenCalledExactlyOnceWith(ticket(0, 'claimed', 3));
  expect(board.claim).toHaveBeenCalledOnce();
  stopped.resolve();
  await pass();
  expect(board.claim).toHaveBeenCalledTimes(2);
});

test('does not run a job that was cancelled while it was prepared', async () => {
  const { scheduler, runner, pass, start } = setUp();
  const prepared = deferred<boolean>();
  runner.prepare.mockReturnValue(prepared.promise);
  await start();
  scheduler.forget('job-0');
  prepared.resolve(true);
  await pass();
  expect(runner.stop).toHaveBeenCalledOnce();
  expect(runner.run).not.toHaveBeenCalled();
});

test('stops and gives back a job whose runner throws', async () => {
  const { board, runner, queue, stopped, pass, start } = setUp();
  runner.run.mockRejectedValue(new Error('broken'));
  stopped.resolve();
  await start();
  await pass(2_000);
  expect(board.giveBack).toHaveBeenCalledOnce();
  expect(queue.load).toEqual(idle);
});

test('closing waits for what runs, and claims nothing more', async () => {
  const { scheduler, board, queue, stopped, tell, pass, start } = setUp();
  await start();
  await tell(ticket(1, 'queued', 2));
  const onClosed = vi.fn();
  void scheduler.close().then(onClosed);
  await tell(ticket(2, 'queued', 2));
  expect(onClosed).not.toHaveBeenCalled();
  stopped.resolve();
  await pass();
  expect(onClosed).toHaveBeenCalled();
  expect(board.claim).toHaveBeenCalledOnce();
  expect(queue.load).toEqual(idle);
});

test('places the oldest first, a bounded number at a time', async () => {
  const { board, place, tell, pass } = setUp();
  const orders = Array.from({ length: 100 }, (_, order) => order);
  await tell(...orders.toReversed().map((order) => ticket(order, 'unplaced', 1)));
  expect(place).toHaveBeenCalledTimes(32);
  await pass(100);
  expect(board.assign.mock.calls.map(([{ order }]) => order)).toEqual(orders);
});

test('jobs that fit nowhere share their searches, hold up no other, and go once a worker appears', async () => {
  const { board, place, tell, pass } = setUp();
  const rare = { needs: { ...needs, labels: ['gpu'] } };
  const unfit = Array.from({ length: 1_000 }, (_, order) => ticket(order, 'unplaced', 1, rare));
  await tell(...unfit, ticket(1_000, 'unplaced', 1));
  await pass(25);
  expect(board.assign).toHaveBeenCalledOnce();
  await pass(60_000);
  expect(place.mock.calls.length).toBeLessThan(60);
  place.mockResolvedValue('me');
  await pass(5_000);
  expect(board.assign).toHaveBeenCalledTimes(1_001);
});

test('gives an idle worker a waiting job, and keeps it if the move is refused', async () => {
  const { scheduler, board, queue, send, tell, pass, start } = setUp();
  await start();
  await tell(ticket(1, 'queued', 2));
  board.assign.mockResolvedValue(false);
  scheduler.receive('peer', { type: 'ask', sender: peer });
  expect(board.assign).toHaveBeenCalledWith(ticket(1, 'queued', 2), 'peer');
  expect(send.mock.lastCall?.[1].moves).toEqual([{ id: 'job-1', version: 3, bypassed: 0 }]);
  await pass();
  expect(queue.load.waiting).toBe(1);
});

test.each([
  [1, 0],
  [2, 1],
  [6, 3],
])('with %i more jobs than a busy worker, gives it %i', async (waiting, given) => {
  const { scheduler, board, tell, start } = setUp();
  await start();
  await tell(...Array.from({ length: waiting }, (_, index) => ticket(index + 1, 'queued', 2)));
  const sender = { ...peer, load: { ...idle, running: 1, free: noResources } };
  scheduler.receive('peer', { type: 'ask', sender });
  expect(board.assign).toHaveBeenCalledTimes(given);
});

test.each(['before', 'after'])('takes over the bypass counter, told %s the job', async (when) => {
  const { scheduler, queue, tell, start } = setUp();
  await start();
  const moves = [{ id: 'job-1', version: 3, bypassed: 7 }];
  if (when === 'after') await tell(ticket(1, 'queued', 3));
  scheduler.receive('peer', { type: 'give', sender: peer, moves });
  await tell(ticket(1, 'queued', 3));
  expect(queue.waiting.map(({ bypassed }) => bypassed)).toEqual([7]);
});

test('late word of a move lets nothing pass the job that moved', async () => {
  const { scheduler, queue, tell } = setUp();
  const small = { needs: { ...needs, cpus: 0.5 } };
  await tell(ticket(0, 'queued', 2, small), ticket(1, 'queued', 3));
  await tell(ticket(2, 'queued', 2, small), ticket(3, 'queued', 2, small));
  const moves = [{ id: 'job-1', version: 3, bypassed: 7 }];
  scheduler.receive('peer', { type: 'give', sender: peer, moves });
  expect(queue.waiting).toMatchObject([{ id: 'job-1', bypassed: 7 }, { id: 'job-3' }]);
});

test('ignores a malformed message', () => {
  const { scheduler, send } = setUp();
  const senders = [undefined, {}, { ...peer, load: {} }, { ...peer, profile }];
  const asks = senders.map((sender) => ({ type: 'ask', sender }));
  for (const message of [null, 'ask', { type: 'give', sender: peer, moves: [null] }, ...asks])
    scheduler.receive('peer', message);
  expect(send).not.toHaveBeenCalled();
});
