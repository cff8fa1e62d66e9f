import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  CliReplica,
  copyOf,
  expectFailure,
  quorate,
  temporaryDirectory,
  voters,
} from '../support/cli.ts';

test.concurrent('a backup of a serving replica is restored, and takes its place', {
  tags: 'slow',
}, async () => {
  const { desk, van, laptop } = await voters('desk', 'van', 'laptop');
  const { server } = await laptop.serve();
  await laptop.ok('put', 'pending', '1');
  const cwd = temporaryDirectory();
  expect((await quorate(['-C', laptop.directory, 'backup', 'b'], { cwd })).code).toBe(0);
  await server.stop();

  const restored = new CliReplica();
  const { stdout } = await restored.run('restore', join(cwd, 'b'), '--name', 'new');
  expect(stdout).toMatch(/no weight.*member remove laptop.*member weight new 1/s);
  const { address } = await desk.serve();
  await van.serve('--peer', address);
  await restored.ok('sync', address);
  await restored.ok('member', 'remove', 'laptop');
  await restored.ok('member', 'weight', 'new', '1');
  await restored.ok('sync', address);
  expect(await desk.get('pending', '--fresh')).toBe(1);
  expect((await desk.ok('status')).json.members).toEqual(
    ['desk', 'van', 'new'].map((name) => ({ name, weight: 1 })),
  );
});

test.concurrent('a copy rejoins as a new member, and a moved directory stays itself', {
  tags: 'slow',
}, async () => {
  const { desk } = await voters('desk');
  const [copy, moved] = [copyOf(desk), copyOf(desk)];
  rmSync(desk.directory, { recursive: true });
  expectFailure(await copy.run('serve', '--listen', '0', '--json'), 1, 'COPIED', /rejoin/);
  expect((await copy.ok('rejoin', '--name', 'spare')).json).toMatchObject({
    name: 'spare',
    formerName: 'desk',
    canOutvote: false,
    steps: expect.arrayContaining([expect.stringContaining('quorate recover')]),
  });
  await moved.ok('moved');
  expect((await moved.ok('put', 'k', '1')).json.status).toBe('committed');
});

test.concurrent('recover warns, needs --yes, and leaves serve at its address', {
  tags: 'slow',
}, async () => {
  const { desk, van } = await voters('desk', 'van');
  const { server, address } = await desk.serve();
  await desk.ok('put', 'pending', '1');
  const refused = await desk.run('recover', '--json');
  expect(refused).toMatchObject({ code: 2, json: { pending: 1, leftBehind: ['van'] } });
  expect(refused.stderr).toMatch(/van: .*last heard in slot \d.*final elsewhere.*never sync/s);
  expect((await desk.ok('recover', '--yes')).json).toMatchObject({
    carried: 1,
    leftBehind: ['van'],
  });
  await server.printed('stderr', `Serving again at ${address}`);
  expect(await desk.get('pending', '--committed')).toBe(1);
  expectFailure(await van.run('sync', address, '--json'), 1, 'PEER_REFUSED', /another space/);
});

test.concurrent('a store too damaged to open fails verify, and is repaired', {
  tags: 'slow',
}, async () => {
  const { desk, van } = await voters('desk', 'van');
  const { address } = await desk.serve();
  const { token } = (await desk.ok('invite')).json;
  await van.ok('compact');
  expect((await van.run('log')).stderr).toMatch(/starts after slot [1-9]/);
  const store = join(van.directory, 'store');
  for (const file of readdirSync(store).filter((name) => name.endsWith('.ldb'))) {
    writeFileSync(join(store, file), 'rot'.repeat(10_000));
  }
  expect(await van.run('verify', '--json')).toMatchObject({
    code: 1,
    json: { ok: false, problems: [expect.any(String)] },
  });
  await van.ok('repair', address, '--token', token, '--name', 'van2');
  expect((await van.ok('verify')).json).toMatchObject({ ok: true, problems: [] });
});
