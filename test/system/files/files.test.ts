// Shared files against other people's programs, at size, and under SIGKILL.
import { cpSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { CliReplica, temporaryDirectory, voters } from '../../support/cli.ts';
import { contentsOf, digestOf, noise } from '../../support/files.ts';
import { root, run } from '../shell.ts';

async function davOf(replica: CliReplica) {
  const { token } = (await replica.ok('token')).json;
  const { address } = await replica.serve();
  return { url: `${address.replace('ws:', 'http:')}/dav/`, token: token as string };
}

test('litmus passes its basic, copymove, props and locks suites', async () => {
  const { url, token } = await davOf(await CliReplica.init());
  const output = await run(temporaryDirectory(), ['litmus', url, 'anyone', token], {
    TESTS: 'basic copymove props locks',
  });
  const summaries = [...output.matchAll(/summary for `(\w+)': of (\d+) tests run: (\d+) passed/g)];
  expect(summaries.map(([, suite, ran, passed]) => [suite, Number(ran) - Number(passed)])).toEqual([
    ['basic', 0],
    ['copymove', 0],
    ['props', 0],
    ['locks', 0],
  ]);
  expect(output).not.toMatch(/SKIPPED|FAIL/);
});

test('rclone finds the folder in WebDAV, and what it uploads reaches the folder', async () => {
  const desk = await CliReplica.init();
  const [folder, extra] = [temporaryDirectory(), temporaryDirectory()];
  cpSync(join(root, 'src'), join(folder, 'src'), { recursive: true });
  writeFileSync(join(folder, 'café & <more> 100%#?.bin'), noise(3_000_000));
  await desk.ok('folder', 'sync', folder);
  const { url, token } = await davOf(desk);
  const env = {
    RCLONE_CONFIG: '/dev/null',
    RCLONE_WEBDAV_URL: url,
    RCLONE_WEBDAV_BEARER_TOKEN: token,
  };
  const check = () => run(root, ['rclone', 'check', '--download', folder, ':webdav:'], env);
  await check();
  cpSync(join(root, 'docs'), extra, { recursive: true });
  await run(root, ['rclone', 'copy', extra, ':webdav:docs'], env);
  await expect(check()).rejects.toThrow('differences found');
  await desk.ok('folder', 'sync', folder);
  await check();
  expect(contentsOf(join(folder, 'docs'))).toEqual(contentsOf(extra));
});

test('a tree of over 10,000 files arrives byte for byte on three replicas', async () => {
  const { desk, van, shop } = await voters('desk', 'van', 'shop');
  const folders = [temporaryDirectory(), temporaryDirectory(), temporaryDirectory()] as const;
  cpSync(join(root, 'node_modules'), folders[0], { recursive: true, verbatimSymlinks: true });
  const tree = contentsOf(folders[0]);
  expect(Object.keys(tree).length).toBeGreaterThan(10_000);
  await desk.ok('folder', 'sync', folders[0]);
  // The shop never meets the desk.
  const { address } = await van.serve();
  for (const member of [desk, shop]) await member.ok('sync', address);
  for (const [index, member] of [desk, van, shop].entries()) {
    const folder = folders[index] as string;
    expect((await member.ok('folder', 'sync', folder)).json).toMatchObject({
      tentative: 0,
      waiting: 0,
      skipped: [],
      conflicts: [],
    });
    expect(contentsOf(folder)).toEqual(tree);
  }
});

test('a kill never leaves half a file, and the next pass makes no conflict of it', async () => {
  const desk = await CliReplica.init();
  const [source, copy] = [temporaryDirectory(), temporaryDirectory()];
  const whole = new Set<string>();
  let interrupted = 0;
  for (let round = 0; round < 8; round++) {
    for (let index = 0; index < 40; index++) {
      const bytes = noise(index === 0 ? 30_000_000 : 200_000, `${round} ${index}`);
      whole.add(digestOf(bytes));
      writeFileSync(join(source, `file-${index}`), bytes);
    }
    const reading = desk.start('folder', 'sync', source);
    await sleep(250 + 40 * round);
    await reading.stop('SIGKILL');
    await desk.ok('folder', 'sync', source);

    const writing = desk.start('folder', 'sync', copy);
    const isPartial = (name: string) => name.startsWith('.quorate-partial-');
    while (writing.code === undefined && !readdirSync(copy).some(isPartial)) await sleep(1);
    await sleep(15 * round);
    await writing.stop('SIGKILL');
    interrupted += Number(readdirSync(copy).some(isPartial));
    for (const [name, digest] of Object.entries(contentsOf(copy)))
      if (!isPartial(name)) expect(whole).toContain(digest);
    expect((await desk.ok('folder', 'sync', copy)).json).toMatchObject({
      conflicts: [],
      sent: { added: 0, changed: 0, deleted: 0 },
    });
    expect(contentsOf(copy)).toEqual(contentsOf(source));
  }
  expect(interrupted).toBeGreaterThan(0);
  await desk.ok('file', 'verify');
});
