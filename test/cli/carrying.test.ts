import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startS3 } from '../support/carriers.ts';
import {
  CliReplica,
  eventually,
  expectFailure,
  quorate,
  temporaryDirectory,
  voters,
} from '../support/cli.ts';

test.concurrent('bundles and a folder make writes final, also beside serve', async () => {
  const { desk, van } = await voters('desk', 'van');
  const place = temporaryDirectory();
  const [stick, junk] = [join(place, 'stick'), join(place, 'junk')];
  await desk.serve('--peer', `file://${place}/my folder`);
  await van.ok('put', 'seat', '1');
  await van.ok('bundle', 'write', stick, '--for', 'desk');
  writeFileSync(junk, 'junk');
  expectFailure(
    await desk.run('bundle', 'read', junk, '--json'),
    2,
    'INVALID_INPUT',
    /junk is not a bundle/,
  );
  const partly = await desk.run('bundle', 'read', stick, junk, '--json');
  expect([partly.code, partly.json]).toMatchObject([
    1,
    { senders: ['van'], skipped: [{ name: junk }] },
  ]);
  await eventually(async () =>
    expect((await van.ok('sync', `file://${place}/my folder`)).json.pending).toBe(0),
  );
  expect(await van.get('seat', '--committed')).toBe(1);
  expectFailure(
    await van.run('sync', `file://${place}/no/such`, '--json'),
    5,
    'PEER_UNREACHABLE',
    /mounted/,
  );
  expectFailure(await van.run('sync', 'file://folder', '--json'), 2, 'INVALID_INPUT', /whole path/);
});

test("a bucket's keys come from the command's environment, not from that of serve", {
  tags: 'slow',
}, async () => {
  const desk = await CliReplica.init();
  await desk.serve();
  const { endpoint } = await startS3(temporaryDirectory());
  const env = {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: 'S3RVER',
    AWS_SECRET_ACCESS_KEY: 'S3RVER',
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  const run = await quorate(['-C', desk.directory, '--json', 'sync', 's3://stock/shop'], { env });
  expect([run.code, run.stderr, run.json]).toMatchObject([
    0,
    '',
    { peer: 's3://stock/shop', sentBlocks: 1 },
  ]);
});

test.concurrent('a relay is run and administered, and its token is never printed again', {
  tags: 'slow',
}, async () => {
  const { desk, van } = await voters('desk', 'van');
  const hub = new CliReplica();
  const relay = hub.start('relay', '--listen', '0');
  await relay.printed('stdout', '\n');
  const { token } = (await hub.ok('relay', 'admit', 'shop', '--quota', '2MB')).json;
  const address = relay.rows[0].address.replace('//', `//${token}@`);
  const { server } = await desk.serve('--peer', address);
  const env = { QUORATE_RELAY_TOKEN: token };
  await desk.ok('put', 'k', '1');
  await eventually(async () => {
    await quorate(['-C', van.directory, 'sync', relay.rows[0].address], { env });
    expect((await van.run('get', 'k', '--committed')).code).toBe(0);
  });
  expect((await hub.ok('relay', 'users')).rows).toMatchObject([
    { name: 'shop', quotaBytes: 2_000_000 },
  ]);
  await hub.ok('relay', 'revoke', 'shop');
  const refused = await van.run('sync', address, '--json');
  expectFailure(refused, 1, 'PEER_REFUSED');
  expect(refused.stdout + refused.stderr + server.stderr).not.toContain(token);
  expect((await relay.stop()).code).toBe(0);
});

test.concurrent('one serve has two spaces, a token reaches its own, and a copy is explicit', {
  tags: 'slow',
}, async () => {
  const [{ work, laptop }, home, club] = [
    await voters('work', 'laptop'),
    await CliReplica.init('home'),
    await CliReplica.init('club'),
  ];
  const { address } = await home.serve('--also', work.directory);
  await work.ok('put', 'trip/1', 'Leith');
  const { rows } = await club.ok('sync', address, '--also', laptop.directory);
  expect(rows).toMatchObject([{ shared: false }, { shared: true }, { peer: 'work', pending: 0 }]);
  const statusAt = async (replica: CliReplica) => {
    const headers = { authorization: `Bearer ${(await replica.ok('token')).json.token}` };
    return (await fetch(`${address.replace('ws', 'http')}/v1/keys/trip/1`, { headers })).status;
  };
  expect([await statusAt(work), await statusAt(home)]).toEqual([200, 404]);
  await work.ok('copy', 'trip/', '--prefix', '--to', home.directory);
  await work.ok('put', 'trip/1', 'Oban');
  expect(await home.get('trip/1')).toBe('Leith');
  expect((await work.run('copy', 'trip/1', '--if-absent', '--to', home.directory)).code).toBe(3);
});

test.concurrent('a passphrase comes from a file or the environment', { tags: 'slow' }, async () => {
  const [desk, place] = [new CliReplica(), temporaryDirectory()];
  const [first, second] = [join(place, 'first'), join(place, 'second')];
  writeFileSync(first, 'one two\r\n');
  writeFileSync(second, 'three');
  expectFailure(
    await desk.run('init', '--name', 'desk', '--encrypt', '--json'),
    2,
    'PASSPHRASE',
    /--passphrase-file/,
  );
  await desk.ok('init', '--name', 'desk', '--passphrase-file', first);
  expectFailure(await desk.run('status', '--json'), 2, 'PASSPHRASE');
  const env = { QUORATE_PASSPHRASE: 'one two' };
  expect(
    (await quorate(['-C', desk.directory, 'passphrase', '--new-file', second], { env })).code,
  ).toBe(0);
  expect((await quorate(['-C', desk.directory, 'status'], { env })).stderr).toContain(
    'does not open',
  );
  expect((await desk.ok('status', '--passphrase-file', second)).json.encrypted).toBe(true);
});
