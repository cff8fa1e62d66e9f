// Does a replica stay small over the years, and does a long absence cost no more than it must?
// docs/benchmarks.md has the figures. `--scale 0.1` makes a quick run.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';

const { scale, only } = parseArgs({
  options: { scale: { type: 'string', default: '1' }, only: { type: 'string' } },
}).values;
const scaled = (count) => Math.round(count * Number(scale));
const root = mkdtempSync(join(tmpdir(), 'quorate-bench-'));
const children = new Set();
const megabytes = (bytes) => (bytes / 1e6).toFixed(1);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function start() {
  const child = fork(new URL('member.mjs', import.meta.url), { execArgv: ['--expose-gc'] });
  const ended = once(child, 'exit');
  children.add(child);
  const call = async (...command) => {
    child.send(command);
    const [reply] = await Promise.race([once(child, 'message'), ended]);
    if (typeof reply !== 'object' || reply === null)
      throw new Error(`A replica ended during ${command[0]}.`);
    return reply.result;
  };
  const stop = async () => {
    await call('close');
    child.disconnect();
    await ended;
  };
  return { call, stop };
}

/** Voters that have caught up, each listening, and none connected. */
async function startSpace(label, size) {
  const members = [];
  for (let index = 0; index < size; index++) {
    const member = { ...start(), directory: join(root, `${label}-${index}`) };
    const [founder] = members;
    if (founder)
      await member.call(
        'join',
        member.directory,
        await founder.call('invite'),
        founder.address,
        `m${index}`,
      );
    else await member.call('create', member.directory, 'm0');
    member.address = await member.call('listen');
    members.push(member);
    for (const other of members.slice(1)) await other.call('sync', members[0].address);
  }
  return members;
}

function sizeOf(directory) {
  // A file may be compacted away between the listing and the look at it.
  const sizes = readdirSync(directory, { recursive: true }).map((name) =>
    statSync(join(directory, name), { throwIfNoEntry: false }),
  );
  return sizes.reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0);
}

async function timeOpening(directory) {
  const member = start();
  return member.call('timeOpening', directory).finally(member.stop);
}

async function demandAgreement(members) {
  const statuses = await Promise.all(members.map(({ call }) => call('status')));
  if (statuses.some(({ digest, pending }) => pending > 0 || digest !== statuses[0].digest))
    throw new Error('The replicas do not agree.');
}

async function overwrite() {
  const members = await startSpace('overwrite', 3);
  for (const [index, { call }] of members.entries())
    await call('connect', members[(index + 1) % 3].address);
  const rows = {};
  const count = scaled(100_000);
  for (let tenth = 1; tenth <= 10; tenth++) {
    await members[0].call('write', { count, keys: 1_000, waitsForCommit: true });
    const memory = await Promise.all(members.map(({ call }) => call('memory')));
    const most = (values) => Number(megabytes(Math.max(...values)));
    rows[tenth * count] = {
      'disk MB': most(members.map(({ directory }) => sizeOf(directory))),
      'live memory MB': most(memory.map(({ liveBytes }) => liveBytes)),
      'resident MB': most(memory.map(({ rssBytes }) => rssBytes)),
    };
  }
  for (const { call } of members) await call('fresh');
  await demandAgreement(members);
  for (const { stop } of members) await stop();
  console.log('Overwrites of 1,000 keys; the largest of three replicas');
  console.table(rows);
  console.log(
    `On disk once closed: ${members.map(({ directory }) => megabytes(sizeOf(directory))).join(', ')} MB`,
  );

  // Each is opened for the first time since it was written, in a new process.
  const blanks = await startSpace('blank', 3);
  for (const { stop } of blanks) await stop();
  const [usedMs, blankMs] = [[], []];
  for (const index of members.keys()) {
    usedMs.push(await timeOpening(members[index].directory));
    blankMs.push(await timeOpening(blanks[index].directory));
  }
  const list = (values) => values.map((ms) => ms.toFixed(0)).join(', ');
  console.log(
    `Opening: ${list(usedMs)} ms, against ${list(blankMs)} ms for new replicas: ${(median(usedMs) / median(blankMs)).toFixed(2)}×\n`,
  );
}

async function meet() {
  const rows = {};
  for (const count of [10_000, 30_000, 100_000].map(scaled)) {
    const members = await startSpace(`meet-${count}`, 2);
    for (const { call } of members) await call('write', { count });
    const startMs = performance.now();
    await members[1].call('sync', members[0].address);
    const ms = performance.now() - startMs;
    await demandAgreement(members);
    const memory = await Promise.all(members.map(({ call }) => call('memory')));
    rows[count] = {
      seconds: Number((ms / 1_000).toFixed(2)),
      'µs a write': Math.round((1_000 * ms) / (2 * count)),
      'peak resident MB': Number(
        megabytes(Math.max(...memory.map(({ peakRssBytes }) => peakRssBytes))),
      ),
    };
    for (const { stop } of members) await stop();
  }
  console.log('Two replicas meet, each with this many offline writes');
  console.table(rows);
}

try {
  for (const part of [overwrite, meet]) if (only === undefined || only === part.name) await part();
} finally {
  for (const child of children) child.kill();
  rmSync(root, { recursive: true, force: true });
}
