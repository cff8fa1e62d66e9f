// Needs curl and openssl, and fails without them.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CliReplica, quorate, temporaryDirectory } from '../../support/cli.ts';
import { root, run } from '../shell.ts';

test('the curl example sells the seat once', async () => {
  const output = await run(root, ['bash', 'examples/curl/run.sh']);
  expect(output.match(/"id":"[^"]+","status":"rejected"/g)).toHaveLength(1);
  expect(output).toContain('{"key":"stock/gauze","value":3,"committed":true}');
  expect(output).toContain('PRECONDITION_FAILED');
  expect(output).toMatch(/^data: .*"meal":"soup"/m);
});

test('with TLS, one port serves curl and a peer', async () => {
  const folder = temporaryDirectory();
  const [key, cert] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const request =
    'req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  await run(folder, ['openssl', ...request.split(' '), '-keyout', key, '-out', cert]);
  const desk = await CliReplica.init();
  const { server, address } = await desk.serve('--tls-cert', cert, '--tls-key', key);
  expect(address).toMatch(/^wss:/);

  const authorization = `Authorization: Bearer ${(await desk.ok('token')).json.token}`;
  const url = `${address.replace('wss', 'https')}/v1/keys/k?wait=5`;
  const put = [
    '--noproxy',
    '*',
    '--cacert',
    cert,
    '-H',
    authorization,
    '-X',
    'PUT',
    '-d',
    'Ada',
    url,
  ];
  expect(JSON.parse(await run(folder, ['curl', '-sS', ...put])).status).toBe('committed');

  const van = new CliReplica();
  const joining = [
    '-C',
    van.directory,
    'join',
    (await desk.ok('invite')).json.token,
    address,
    '--name',
    'van',
  ];
  expect(await quorate(joining)).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('NODE_EXTRA_CA_CERTS'),
  });
  expect((await quorate(joining, { env: { NODE_EXTRA_CA_CERTS: cert } })).code).toBe(0);
  expect(await van.get('k')).toBe('Ada');
  expect((await server.stop()).code).toBe(0);
});
