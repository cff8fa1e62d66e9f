// Multicast never leaves the two network namespaces that this makes, which are joined only to each other.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { type CliReplica, main, voters } from '../../support/cli.ts';

/** Making a namespace takes root. */
const asRoot = process.getuid?.() === 0 ? [] : ['sudo', '-n'];
const ip = (words: string) => {
  const [program = '', ...rest] = [...asRoot, 'ip', ...words.split(' ')];
  return promisify(execFile)(program, rest);
};

test('members that are told no address find each other on a local network, but only if asked to', async () => {
  const names = [0, 1].map((index) => `quorate-${process.pid}-${index}`);
  for (const name of names) {
    await ip(`netns add ${name}`);
    onTestFinished(async () => void (await ip(`netns delete ${name}`)));
  }
  await ip(`-n ${names[0]} link add lan type veth peer name lan netns ${names[1]}`);
  for (const [index, name] of names.entries())
    for (const words of [
      `address add 192.0.2.${index + 1}/24 dev lan`,
      'link set lan up',
      'route add 224.0.0.0/4 dev lan',
    ])
      await ip(`-n ${name} ${words}`);

  const serve = async (index: number, { directory }: CliReplica, ...flags: string[]) => {
    const asUser = asRoot.length > 0 ? ['setpriv', `--reuid=${process.getuid?.()}`] : [];
    const command = [
      process.execPath,
      main,
      '-C',
      directory,
      'serve',
      '--listen',
      '0.0.0.0:0',
      ...flags,
    ];
    const [program = '', ...rest] = [
      ...asRoot,
      'ip',
      'netns',
      'exec',
      names[index] as string,
      ...asUser,
      ...command,
    ];
    const child = spawn(program, rest, { stdio: ['ignore', 'pipe', 'ignore'] });
    const ended = once(child, 'close');
    const stop = async () => void (await Promise.all([child.kill(), ended]));
    onTestFinished(stop);
    await once(child.stdout, 'data');
    return stop;
  };
  const { desk, van } = await voters('desk', 'van');
  const { id } = (await van.ok('put', 'k', '1')).json;
  await serve(0, desk, '--discover');
  const stop = await serve(1, van);
  await sleep(5_000);
  expect((await van.ok('status')).json).toMatchObject({ pending: 1, connected: [] });
  await stop();
  await serve(1, van, '--discover');
  expect((await van.ok('receipt', id, '--wait', '30')).json.status).toBe('committed');
});
