// Real workers and real processes, on replicas in one process.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openFiles } from '../../src/files/index.ts';
import type { Database } from '../../src/index.ts';
import {
  carryJobs,
  type JobOptions,
  type Jobs,
  openJobs,
  type WorkerOptions,
} from '../../src/jobs/index.ts';
import { firstStateOf, keyOf } from '../../src/jobs/pool/rows.ts';
import { JobTransitions } from '../../src/jobs/pool/transitions.ts';
import { chain, eventually, final } from '../support/shards.ts';
import { collect, failure } from '../support/spaces.ts';

const small = { memoryMb: 256, diskMb: 16 };

/** The hub runs no worker, and the others reach each other through it. */
async function pool(options: Partial<WorkerOptions> = {}, names = ['w1', 'w2']) {
  const made = await chain(['hub', 'ada', ...names]);
  const [hub, ada, ...machines] = made.members as Database[] as [Database, Database, ...Database[]];
  await openJobs(hub);
  const start = async (db: Database, more: Partial<WorkerOptions> = {}) => {
    const given = {
      allow: ['ada'],
      cpus: 2,
      memoryMb: 4_096,
      diskMb: 4_096,
      address: '127.0.0.1',
      ...options,
      ...more,
    };
    const worker = await (await openJobs(db)).startWorker(given);
    await worker.ready;
    return worker;
  };
  const workers = await Promise.all(machines.map((db) => start(db)));
  const jobs = await openJobs(ada);
  await eventually(async () => expect(await jobs.workers()).toHaveLength(names.length));
  const submit = async (command: string[], given?: JobOptions) =>
    (await jobs.submit(command, { ...small, ...given })).id;
  const run = async (command: string[], given?: JobOptions) => {
    const [job] = await jobs.wait(await submit(command, given));
    return job as NonNullable<typeof job>;
  };
  return { ...made, hub, ada, machines, workers, jobs, start, submit, run };
}

async function textOf(jobs: Jobs, id: string, options = {}, wanted = 'stdout') {
  const pieces = (await collect(jobs.logs(id, options))).filter(({ stream }) => stream === wanted);
  return Buffer.concat(pieces.map(({ bytes }) => bytes)).toString();
}

function isRunning(pid: number) {
  try {
    return process.kill(pid, 0) && !readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z ');
  } catch {
    return false;
  }
}

describe.each(['cells', 'can'] as const)('by %s', (matchmaker) => {
  test('jobs find the workers that fit, and each of an array runs once', {
    tags: 'slow',
  }, async () => {
    const { jobs, submit, run, machines, workers, start } = await pool({ matchmaker });
    await workers[1]?.stop();
    await start(machines[1] as Database, { cpus: 8, labels: ['gpu'] });
    expect(await run(['true'], { labels: ['gpu'], cpus: 8 })).toMatchObject({
      status: 'succeeded',
      workers: ['w2'],
      committed: true,
    });
    await eventually(async () => {
      expect((await jobs.findWorkers()).workers).toHaveLength(2);
      expect(await jobs.findWorkers({ maxCpus: 4 })).toMatchObject({
        workers: [{ name: 'w1', allows: ['ada'] }],
        complete: true,
      });
    });
    const all = await jobs.wait(
      await submit(['sh', '-c', 'echo $QUORATE_ARRAY_INDEX'], { array: 30 }),
    );
    expect(all.map(({ status, attempts }) => [status, attempts])).toEqual(
      Array(30).fill(['succeeded', 1]),
    );
    expect(await textOf(jobs, all[17]?.id as string)).toBe('17\n');
  });
});

test('members that take up jobs long after they connected reach each other', {
  tags: 'slow',
}, async () => {
  const [hub, one, other, late] = (await chain(['hub', 'one', 'other', 'late'])).members;
  const start = async (db: Database) => {
    const jobs = await openJobs(db);
    await (await jobs.startWorker({ allow: ['hub'], address: '127.0.0.1' })).ready;
    return jobs;
  };
  const expectInReach = (jobs: Jobs, count: number) =>
    eventually(async () =>
      expect((await jobs.workers()).filter(({ reachable }) => reachable)).toHaveLength(count),
    );
  const [jobs] = await Promise.all([start(one), start(other)]);
  carryJobs(hub);
  await expectInReach(jobs, 2);
  await expectInReach(await start(late), 3);
});

test('arguments arrive as given, in a clean environment, and the code comes back', async () => {
  const { jobs, run, ada } = await pool();
  const words = ['a b', '$HOME', '*', '; echo no', '', '--json'];
  const script =
    'console.log(JSON.stringify([process.argv.slice(1), process.env.MINE, process.env.VITEST])); console.error("oh"); process.exit(7)';
  const job = await run([process.execPath, '-e', script, '--', ...words], { env: { MINE: 'x=y' } });
  expect(job).toMatchObject({ status: 'failed', code: 7, reason: 'It exited with code 7.' });
  expect(JSON.parse(await textOf(jobs, job.id))).toEqual([words, 'x=y', null]);
  expect(await textOf(jobs, job.id, {}, 'stderr')).toBe('oh\n');
  expect(await collect(ada.list())).toEqual([]);
});

test('a job that fails says why and is retried as asked, and the worker goes on', {
  tags: 'slow',
}, async () => {
  const { run } = await pool({}, ['w1']);
  const endings = await Promise.all([
    run(['no-such-program']),
    run(['sleep', '30'], { timeLimitMs: 100 }),
    run(['sh', '-c', 'test $QUORATE_ATTEMPT = 3'], { retries: 5 }),
    run(['false'], { retries: 1 }),
    run(['true'], { outputs: ['never'] }),
    run(['ln', '-s', '/etc/hostname', 'link'], { outputs: ['link'] }),
  ]);
  expect(endings).toMatchObject([
    { code: 127, reason: expect.stringContaining('no-such-program') },
    { code: 124 },
    { code: 0, attempts: 3 },
    { code: 1, attempts: 2 },
    { code: 125, reason: 'It did not leave the output "never".' },
    { code: 125, reason: expect.stringContaining('is a link') },
  ]);
});

test('one submitted offline runs after its submitter has gone, with its files, which no shared folder gets', {
  tags: 'slow',
}, async () => {
  const { ada, hub, place, submit, unplug, address } = await pool();
  await unplug(ada);
  mkdirSync(place.path('data/deep'), { recursive: true });
  writeFileSync(place.path('data/deep/a.txt'), 'abc');
  writeFileSync(
    place.path('run.sh'),
    '#!/bin/sh\nmkdir out; tr a-z A-Z < data/deep/a.txt > out/b.txt; seq 5000',
    { mode: 0o755 },
  );
  const id = await submit(['./run.sh'], {
    inputs: [place.path('run.sh'), place.path('data')],
    outputs: ['out'],
  });
  await ada.sync(address);
  await ada.close();

  const jobs = await openJobs(hub);
  expect(await jobs.wait(id)).toMatchObject([
    { status: 'succeeded', submitter: 'ada', outputs: [{ name: 'out/b.txt', size: 3 }] },
  ]);
  expect(String(Buffer.concat(await collect(jobs.readOutput(id, 'out/b.txt'))))).toBe('ABC');
  expect((await textOf(jobs, id)).split('\n')).toHaveLength(5_001);
  const files = await openFiles(hub);
  mkdirSync(place.path('shared'));
  await files.syncFolder(place.path('shared'));
  expect(existsSync(place.path('shared/.quorate-apps'))).toBe(false);
  expect(await jobs.remove(id)).toBe(1);
  expect([await jobs.list(), await files.stat(`.quorate-apps/jobs/${id}`)]).toEqual([
    [],
    undefined,
  ]);
});

test('its log is live, and cancelling ends its whole tree', { tags: 'slow' }, async () => {
  const { jobs, submit } = await pool();
  const id = await submit(['sh', '-c', 'sleep 60 & echo $! $$; wait']);
  const log = jobs.logs(id, { follow: true });
  const pids = String(Buffer.from((await log.next()).value?.bytes ?? []))
    .trim()
    .split(' ')
    .map(Number);
  expect(pids.map(isRunning)).toEqual([true, true]);
  await expect(jobs.remove(id)).rejects.toMatchObject(failure('INVALID_INPUT', 'no final result'));
  expect(await jobs.cancel(id)).toBe(1);
  expect(await jobs.wait(id)).toMatchObject([{ status: 'cancelled', code: 130 }]);
  await collect(log);
  await eventually(() => expect(pids.map(isRunning)).toEqual([false, false]));
});

test('a worker that is cut off stops its job, which runs again elsewhere, and takes jobs again when it is back', {
  tags: 'slow',
}, async () => {
  const { jobs, submit, machines, unplug, plugIn } = await pool({ leaseMs: 1_500 });
  const id = await submit(['sh', '-c', 'echo $$; test $QUORATE_ATTEMPT != 1 || sleep 60']);
  const log = jobs.logs(id, { follow: true });
  const pid = Number(String(Buffer.from((await log.next()).value?.bytes ?? [])));
  await log.return();
  const [{ workers } = { workers: [] }] = await jobs.list({ id });
  const lost = machines.find(({ name }) => name === workers[0]) as Database;
  await unplug(lost);
  const [job] = await jobs.wait(id);
  expect(job).toMatchObject({ status: 'succeeded', attempts: 2 });
  expect(job?.workers).not.toEqual(workers);
  await eventually(() => expect(isRunning(pid)).toBe(false));
  plugIn(lost);
  await eventually(async () => expect(await jobs.workers()).toHaveLength(2));
});

test('a job that no worker fits says which requirement fails, and waits for one that does', {
  tags: 'slow',
}, async () => {
  const { jobs, submit, hub, machines, workers, start } = await pool();
  const reasonOf = async (id: string, at = jobs) => (await at.list({ id }))[0]?.reason;
  const large = await submit(['true'], { cpus: 64 });
  expect(await reasonOf(large)).toBe('No worker has 64 cpus (the most is 2).');
  expect(await reasonOf(await submit(['true'], { labels: ['gpu'] }))).toBe(
    'No worker has the label "gpu".',
  );
  expect(await reasonOf(await submit(['true'], { platform: 'plan9' }))).toContain(
    'the platform plan9',
  );
  expect(await reasonOf(await submit(['true'], { nodes: 3 }))).toBe(
    'It needs 3 workers, and there are 2.',
  );
  const stranger = await openJobs(hub);
  expect(await reasonOf((await stranger.submit(['true'])).id, stranger)).toBe(
    'No worker has --allow hub.',
  );
  await workers[0]?.stop();
  await start(machines[0] as Database, { cpus: 64 });
  expect(await jobs.wait(large)).toMatchObject([{ status: 'succeeded', workers: ['w1'] }]);
  expect(await jobs.list({ status: 'waiting' })).toHaveLength(4);
});

test("a job in another member's name does not run, and rows that make no sense do no harm", {
  tags: 'slow',
}, async () => {
  const { hub, place, run } = await pool();
  const { id } = await run(['true']);
  const genuine = await eventually(async () => {
    const row = await hub.get<{ json: string }>(keyOf('spec', id));
    expect(row).toBeDefined();
    return row as { json: string };
  });
  const firstState = firstStateOf(JSON.parse(genuine.json));
  const json = JSON.stringify({
    ...JSON.parse(genuine.json),
    id: 'forged',
    command: ['touch', place.path('ran')],
  });
  await hub.put(keyOf('spec', 'forged'), { ...genuine, json });
  for (const kind of ['spec', 'open', 'result', 'worker'] as const)
    await hub.put(keyOf(kind, 'junk'), null);
  const huge = JSON.stringify({ ...JSON.parse(json), id: 'huge', array: 2 ** 32 });
  await hub.put(keyOf('spec', 'huge'), { ...genuine, json: huge });
  const odd = { ...JSON.parse(json), id: 'odd' };
  odd.needs.platform = 7;
  await hub.put(keyOf('spec', 'odd'), { ...genuine, json: JSON.stringify(odd) });
  await hub.put(keyOf('open', 'odd'), firstState);
  await hub.put(keyOf('result', id), { code: 0, runs: [{}] });
  mkdirSync(place.path('mine-1'));
  await hub.put(keyOf('open', `${id}.0./../../../../../mine`), firstState);
  await final(hub.put(keyOf('open', 'forged'), firstState));
  expect(await (await openJobs(hub)).wait('forged')).toMatchObject([
    { status: 'failed', reason: expect.stringContaining('not signed') },
  ]);
  expect(existsSync(place.path('ran'))).toBe(false);
  expect(await run(['true'])).toMatchObject({ code: 0 });
  expect(existsSync(place.path('mine-1'))).toBe(true);
  expect(await hub.get(keyOf('open', `${id}.0./../../../../../mine`))).toEqual(firstState);
  expect(await (await openJobs(hub)).list()).toContainEqual(
    expect.objectContaining({ id: 'forged' }),
  );
});

test('a worker row counts only under the lease on its own key', { tags: 'slow' }, async () => {
  const { hub, machines, jobs, submit } = await pool({}, ['w1']);
  const row = await hub.get<{ profile: object }>(keyOf('worker', machines[0]?.id as string));
  await final(
    hub.put(keyOf('worker', 'ghost'), { ...row, profile: { ...row?.profile, id: 'ghost' } }),
  );
  expect(await jobs.wait(await submit(['true'], { array: 12 }))).toHaveLength(12);
  expect(await jobs.workers()).toMatchObject([{ name: 'w1', reachable: true }]);
});

test('the end of its log is kept when a run is retried, cancelled, or ended with another rank', {
  tags: 'slow',
}, async () => {
  const { jobs, run, submit, ada } = await pool();
  const retried = await run(['sh', '-c', 'seq 20000; echo try $QUORATE_ATTEMPT; false'], {
    retries: 1,
  });
  expect(await textOf(jobs, retried.id)).toMatch(/^1\n.*try 2\n$/s);
  await eventually(async () => {
    const pieces = await collect(jobs.logs(retried.id, { attempt: 1 }));
    expect(pieces).toMatchObject([{ attempt: 1, skipped: 108_900 - 32_768 }]);
    expect(String(Buffer.from(pieces[0]?.bytes ?? []))).toMatch(/20000\ntry 1\n$/);
  });
  await expect(textOf(jobs, retried.id, { attempt: 3 })).rejects.toThrow('has had 2 attempts');

  const hung = await submit(['sh', '-c', 'echo stuck >&2; sleep 60']);
  await eventually(async () => expect(await textOf(jobs, hung, {}, 'stderr')).toBe('stuck\n'));
  await jobs.cancel(hung);
  await jobs.wait(hung);
  await eventually(async () => expect(await textOf(jobs, hung, {}, 'stderr')).toBe('stuck\n'));

  const script = 'echo rank $QUORATE_RANK; test $QUORATE_RANK = 0 && sleep 60; sleep 1; false';
  const ranks = await run(['sh', '-c', script], { nodes: 2 });
  await eventually(async () => expect(await textOf(jobs, ranks.id)).toBe('rank 0\n'));
  for (const id of [retried.id, hung, ranks.id]) await jobs.remove(id);
  expect(await collect(ada.list({ prefix: keyOf('tails', '') }))).toEqual([]);
});

test('an id is for one job: a repeat does nothing, and another job is refused', {
  tags: 'slow',
}, async () => {
  const { jobs, submit, place } = await pool({}, ['w1']);
  const given = { id: 'once', inputs: [place.path('a')] };
  writeFileSync(place.path('a'), 'one');
  await Promise.all([submit(['cat', 'a'], given), submit(['cat', 'a'], given)]);
  await submit(['cat', 'a'], given);
  const taken = failure('INVALID_INPUT', 'belongs to a job');
  await expect(submit(['rm', 'a'], given)).rejects.toMatchObject(taken);
  writeFileSync(place.path('a'), 'two');
  await expect(submit(['cat', 'a'], given)).rejects.toMatchObject(taken);
  expect(await jobs.wait('once')).toMatchObject([{ code: 0, attempts: 1 }]);
  expect(await textOf(jobs, 'once')).toBe('one');
});

test('a cancel or a removal made offline spares a later job with that id, and its files', {
  tags: 'slow',
}, async () => {
  const { jobs, submit, run, hub, machines, place, unplug, plugIn } = await pool();
  const [late] = machines as [Database];
  const [lateJobs, hubJobs] = [await openJobs(late), await openJobs(hub)];
  const given = { id: 'x', inputs: [place.path('a')], outputs: ['a'] };
  writeFileSync(place.path('a'), 'old');
  await run(['true'], given);
  await submit(['true'], { id: 'y', labels: ['none'] });
  await eventually(async () => expect(await lateJobs.list()).toHaveLength(2));
  await lateJobs.wait('x');
  await unplug(late);
  await lateJobs.remove('x');
  await lateJobs.cancel('y');

  await jobs.cancel('y');
  await jobs.wait('y');
  for (const id of ['x', 'y']) await jobs.remove(id);
  await expect(jobs.wait('x')).rejects.toThrow('no job');
  writeFileSync(place.path('a'), 'new');
  await submit(['true'], given);
  await submit(['true'], { id: 'y', labels: ['none'] });
  await jobs.wait('x');
  plugIn(late);
  await final(late.put('back', true));
  expect(await hubJobs.list()).toMatchObject([{ status: 'succeeded' }, { status: 'waiting' }]);
  expect(String(Buffer.concat(await collect(hubJobs.readOutput('x', 'a'))))).toBe('new');
});

test('a job says when its files wait for a second member, and ends once one comes', {
  tags: 'slow',
}, async () => {
  const { hub, ada, unplug, plugIn, place } = await pool({}, []);
  await unplug(ada);
  const jobs = await openJobs(hub);
  await jobs.startWorker({ allow: ['hub'], address: '127.0.0.1' });
  mkdirSync(place.path('in/empty'), { recursive: true });
  const script = 'test -d in/empty && echo hi > out';
  const { id } = await jobs.submit(['sh', '-c', script], {
    ...small,
    inputs: [place.path('in')],
    outputs: ['out'],
  });
  await eventually(async () =>
    expect(await jobs.list()).toMatchObject([
      { status: 'running', reason: expect.stringContaining('a second member') },
    ]),
  );
  plugIn(ada);
  expect(await jobs.wait(id)).toMatchObject([{ code: 0, outputs: [{ name: 'out', size: 3 }] }]);
});

test('a link among its outputs fails a job, and the rest are kept', { tags: 'slow' }, async () => {
  const { run } = await pool();
  const script = 'mkdir r; touch r/a r/z; ln -s a r/latest';
  expect(await run(['sh', '-c', script], { outputs: ['r'] })).toMatchObject({
    code: 125,
    reason: expect.stringContaining('r/latest'),
    outputs: [{ name: 'r/a' }, { name: 'r/z' }],
  });
  expect(await run(['ln', '-s', '/etc', 'r'], { outputs: ['r/passwd'] })).toMatchObject({
    reason: expect.stringContaining('"r" is a link'),
    outputs: [],
  });
});

test('as many files as are allowed go in and out in a few writes, and removing the job frees them', {
  tags: 'slow',
}, async () => {
  const { jobs, run, ada, hub, place } = await pool({}, ['w1']);
  mkdirSync(place.path('many'));
  for (let at = 0; at < 1_000; at++) writeFileSync(place.path(`many/${at}`), `file ${at}`);
  const submit = vi.spyOn(ada, 'submit');
  const { id } = await jobs.submit(['touch', 'many/z'], {
    ...small,
    inputs: [place.path('many')],
    outputs: ['many'],
  });
  expect(submit.mock.calls.length).toBeLessThan(10);
  const [job] = await jobs.wait(id);
  expect([job.reason, job.outputs?.length]).toEqual([
    expect.stringContaining('1,000 files'),
    1_000,
  ]);
  expect(String(Buffer.concat(await collect(jobs.readOutput(id, 'many/999'))))).toBe('file 999');

  await jobs.remove(id);
  const { storage } = await openFiles(hub);
  await eventually(async () => {
    await storage.collect();
    expect((await storage.info()).usedBytes).toBe(0);
  });
  expect(
    await run(['sh', '-c', 'mkdir o; touch o/a "o/$(printf \'\\351\')"'], { outputs: ['o'] }),
  ).toMatchObject({
    reason: expect.stringContaining('is not UTF-8'),
    outputs: [{ name: 'o/a' }],
  });
});

test('a member that is cut off says what its jobs wait for', { tags: 'slow' }, async () => {
  const { jobs, submit, ada, unplug } = await pool({}, ['w1']);
  const running = await submit(['sleep', '60']);
  await eventually(async () =>
    expect(await jobs.list()).toMatchObject([{ status: 'running', committed: true }]),
  );
  await unplug(ada);
  await submit(['true']);
  await eventually(async () =>
    expect((await jobs.list()).map(({ reason }) => reason)).toEqual([
      'Its worker, w1, does not answer this member.',
      'It needs a quorum, and this member has not heard from hub.',
    ]),
  );
  await expect(collect(jobs.readOutput(running, 'a'))).rejects.toThrow('no result yet');
});

test('a result too large for one transaction fails its job, and the worker goes on', async () => {
  const { run } = await pool({}, ['w1']);
  // As large as a thousand ranks would make it.
  const { finish } = JobTransitions.prototype;
  const spy = vi.spyOn(JobTransitions.prototype, 'finish').mockImplementationOnce(function (
    job,
    [first],
  ) {
    return finish.call(this, job, [{ ...first, stdout: new Uint8Array(5 << 20) }]);
  });
  onTestFinished(() => spy.mockRestore());
  expect(await run(['true'])).toMatchObject({
    code: 125,
    reason: expect.stringContaining('Its result could not be kept'),
  });
  expect(await run(['true'])).toMatchObject({ code: 0 });
});

test('parallel jobs that compete all finish, their ranks find each other, and one rank that fails ends the rest', {
  tags: 'slow',
}, async () => {
  const { jobs, run, submit } = await pool({ cpus: 1 }, ['w1', 'w2', 'w3']);
  const inputs = [fileURLToPath(new URL('../../examples/ranks/pi.mjs', import.meta.url))];
  const all = await Promise.all(
    [3, 2, 3].map((nodes) =>
      run([process.execPath, 'pi.mjs'], { nodes, inputs, maxLatencyMs: 2_000 }),
    ),
  );
  for (const { id, nodes, workers } of all) {
    expect(await textOf(jobs, id)).toBe(`3.1415926536 from ${nodes} ranks\n`);
    expect(new Set(workers).size).toBe(nodes);
  }
  expect(
    await run(['sh', '-c', 'test $QUORATE_RANK = 1 && exit 9; sleep 60'], { nodes: 3 }),
  ).toMatchObject({ code: 9, reason: expect.stringContaining('Rank 1') });
  const near = await submit(['true'], { nodes: 2, maxLatencyMs: 0.000_001 });
  await eventually(async () =>
    expect(await jobs.list({ id: near })).toMatchObject([
      { status: 'waiting', reason: expect.stringContaining('ms') },
    ]),
  );
});

test('bad input is refused, and nothing is recorded', async () => {
  const { jobs, machines, place } = await pool({}, ['w1']);
  const refusals: [() => Promise<unknown>, string][] = [
    [() => jobs.submit('ls -l' as never), 'No shell'],
    [() => jobs.submit([]), 'A command is'],
    [() => jobs.submit(['a\0b']), 'NUL'],
    [() => jobs.submit(['true'], { cpus: 0 }), 'cpus'],
    [() => jobs.submit(['true'], { outputs: ['../up'] }), 'within the job'],
    [() => jobs.submit(['true'], { outputs: ['/etc/passwd'] }), 'within the job'],
    [() => jobs.submit(['true'], { inputs: [place.path('nothing')] }), 'Cannot read the input'],
    [() => jobs.submit(['true'], { env: { QUORATE_RANK: '1' } }), 'QUORATE_'],
    [() => jobs.submit(['true'], { maxLatencyMs: 5 }), 'several nodes'],
    [() => jobs.submit(['true'], { id: '../x' }), "job's id"],
    [() => jobs.wait('unknown'), 'no job'],
    [() => jobs.startWorker({ allow: [] }), 'Name the members'],
    [() => jobs.startWorker({ allow: ['nobody'] }), 'no member named'],
    [
      async () => (await openJobs(machines[0] as Database)).startWorker({ allow: ['ada'] }),
      'already runs',
    ],
  ];
  for (const [ask, words] of refusals)
    await expect(ask()).rejects.toMatchObject(failure('INVALID_INPUT', words));
  writeFileSync(place.path('large'), Buffer.alloc(3 << 20));
  await expect(jobs.submit(['true'], { inputs: [place.path('large')], diskMb: 2 })).rejects.toThrow(
    'The inputs take 3 MB',
  );
  expect(await jobs.list()).toEqual([]);
});
