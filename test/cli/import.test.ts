import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  CliReplica,
  eventually,
  expectFailure,
  temporaryDirectory,
  twoVoters,
} from '../support/cli.ts';

function saved(content: string | Uint8Array): string {
  const path = join(temporaryDirectory(), 'rows.csv');
  writeFileSync(path, content);
  return path;
}

function numbered(rows: number, note = 'x'): string {
  return `id,note\n${Array.from({ length: rows }, (_, n) => `k${n},${note}\n`).join('')}`;
}

test('imports a file as a spreadsheet saves it, and exports it in key order', async () => {
  const desk = await CliReplica.init();
  const text = 'Stock\r\n\r\nSKU;name;price\r\n0E8;=Gr\xf6\xdfe;-1,50\r\n00501;Gauze;2\r\n;;\r\n';
  const file = saved(Buffer.from(text, 'latin1'));
  const run = await desk.ok('import', file, '--key', 'sku', '--prefix', 'stock/');
  expect(run.json).toMatchObject({ rows: 2, written: 2, status: 'committed', headerLine: 3 });
  expect(run.stderr).toBe(`${run.json.notes.join('\n')}\n`);
  expect(run.stderr).toContain('windows-1252');

  await desk.ok('put', 'other', '1');
  expect((await desk.run('export', 'stock/', '--committed')).rows).toEqual([
    { key: 'stock/00501', value: { SKU: '00501', name: 'Gauze', price: 2 } },
    { key: 'stock/0E8', value: { SKU: '0E8', name: '=Größe', price: -1.5 } },
  ]);
  expect((await desk.run('export', 'stock/', '--format', 'csv', '--bom')).stdout).toBe(
    "\ufeffkey,SKU,name,price\nstock/00501,00501,Gauze,2\nstock/0E8,0E8,'=Größe,-1.5\n",
  );
  expectFailure(await desk.run('export', '--format', 'csv', '--json'), 2, 'USAGE');
});

test('an export loads back exactly through standard input, beside a server', {
  tags: 'slow',
}, async () => {
  const desk = await CliReplica.init();
  await desk.serve();
  const lines = [
    '{"key":"__proto__","value":{"__proto__":{"$date":"2024-01-02T00:00:00.000Z"}}}',
    '{"key":"big","value":[{"$bigint":"5"},null,"\\u009b"]}',
    '{"key":{"$bytes":"/w=="},"value":{"$bytes":"AAE="}}',
    '',
  ].join('\n');
  const run = await desk.pipe(lines, 'import', '-', '--key', 'key', '--value', 'value');
  expect(run).toMatchObject({ code: 0, stdout: 'Imported 3 rows, committed.\n', stderr: '' });
  expect((await desk.run('export')).stdout).toBe(lines);
});

test('a late problem or a dry run writes nothing', { tags: 'slow' }, async () => {
  const desk = await CliReplica.init();
  const bad = await desk.run('import', saved(`${numbered(2500)}k0,y\n`), '--key', 'id', '--json');
  expectFailure(bad, 2, 'INVALID_INPUT', /Line 2502: The key "k0" is already on line 2/);
  const dry = await desk.run('import', saved('id,n\na,1\n'), '--key', 'id', '--dry-run');
  expect(dry.stdout).toBe(
    'Would import 1 row (csv, utf-8). Nothing was written.\nid\ttext\nn\tnumber\n',
  );
  expect((await desk.run('export')).stdout).toBe('');
});

test('rows imported apart are tentative until a sync', { tags: 'slow' }, async () => {
  const { desk, van, address } = await twoVoters();
  const file = saved(numbered(2500));
  expect((await van.ok('import', file, '--key', 'id')).json.status).toBe('tentative');
  const waited = await van.run('import', file, '--key', 'id', '--wait', '0.05', '--json');
  expect(waited).toMatchObject({ code: 4, stderr: expect.stringContaining('Waiting for desk') });
  expect(waited.json).toMatchObject({ written: 2500, status: 'tentative' });
  expect((await van.run('export', '--committed')).stdout).toBe('');

  await van.ok('sync', address);
  const exported = await van.run('export');
  expect(exported.rows).toHaveLength(2500);
  expect((await desk.run('export', '--committed')).stdout).toBe(exported.stdout);
});

test('waits for the commits when connected to a quorum', { tags: 'slow' }, async () => {
  const { van, address } = await twoVoters();
  await van.serve('--peer', address);
  await eventually(async () => expect((await van.ok('status')).json.connected).toEqual(['desk']));
  const run = await van.ok('import', saved(numbered(18_000)), '--key', 'id');
  expect(run.json).toMatchObject({ written: 18_000, status: 'committed' });
  expect((await van.ok('status')).json).toMatchObject({ pending: 0, keys: 18_000 });
});

test('refuses up front what cannot stay tentative', { tags: 'slow' }, async () => {
  const { van } = await twoVoters();
  // A long column name makes each stored row large, and the file small.
  const file = saved(numbered(1400).replace('note', 'n'.repeat(200_000)));
  const run = await van.run('import', file, '--key', 'id', '--json');
  expectFailure(run, 1, 'BACKLOG_FULL', /cannot commit now .* Nothing was imported/);
  expect((await van.ok('status')).json.pending).toBe(0);
});

test('says how far it got when interrupted', { tags: 'slow' }, async () => {
  const { van, server, address } = await twoVoters();
  await van.serve('--peer', address);
  await eventually(async () => expect((await van.ok('status')).json.connected).toEqual(['desk']));
  // With the other voter frozen, the import stalls once it is far enough ahead.
  server.child.kill('SIGSTOP');
  const run = van.start('import', saved(numbered(30_000)), '--key', 'id');
  await eventually(async () => expect((await van.ok('status')).json.pending).toBeGreaterThan(1));
  await run.stop('SIGINT');
  expect(run.code).toBe('SIGINT');
  const [, count = ''] = /Stopped after writing ([\d,]+) of 30,000 rows/.exec(run.stderr) ?? [];
  const reported = Number(count.replace(',', ''));
  expect([reported, reported + 1000]).toContain((await van.run('export')).rows.length);
});
