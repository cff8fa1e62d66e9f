// What time does to a replica: clocks go wrong, and newer versions appear.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { systemEnvironment } from '../../src/base/environment.ts';
import { Block } from '../../src/consensus/block.ts';
import { repair, restore } from '../../src/index.ts';
import { summaryKey } from '../../src/replica/layout.ts';
import { withChecksums } from '../../src/storage/checked-store.ts';
import { LevelStore } from '../../src/storage/level-store.ts';
import { decodeFrame } from '../../src/sync/frames.ts';
import { dialSocket, listenOnSocket } from '../../src/sync/socket.ts';
import { collect, dataOf, failure, serving, settle, sync, workspace } from '../support/spaces.ts';

const yearMs = 365 * 24 * 3_600_000;

test('a wall clock that jumps by years changes no outcome', async () => {
  const here = workspace();
  const [a, b] = await here.space(['a', 'b']);
  const clock = vi.spyOn(systemEnvironment, 'nowMs');
  onTestFinished(() => clock.mockRestore());
  const setYear = (year: number) => clock.mockReturnValue((year - 1970) * yearMs);
  setYear(2090);
  await a.put('k', 'first', { id: 'once' });
  await sync(a, b);
  setYear(1960);
  await b.put('k', 'second');
  const c = await here.join('c', b);
  setYear(2500);
  const again = await here.reopen(a);
  await again.put('k', 'retried', { id: 'once' });
  await settle(again, b, c);
  for (const db of [again, b, c]) expect(await dataOf(db)).toEqual({ k: 'second' });
  expect(await collect(c.log())).toEqual(await collect(again.log()));
});

describe('a newer format is refused by name', () => {
  const replaceIn = (file: string, from: string, to: string) =>
    writeFileSync(file, readFileSync(file, 'latin1').replace(from, to), 'latin1');

  test('in a store, which not even a repair replaces', async () => {
    const here = workspace();
    const [a, b] = await here.space(['a', 'b']);
    await a.close();
    const store = withChecksums(await LevelStore.open(here.path('a/store'), { create: false }));
    await store.write(new Map([[summaryKey, Uint8Array.of(3)]]));
    await store.close();
    const refusal = failure('NEWER_VERSION', 'The store has format 3');
    await expect(here.open('a')).rejects.toMatchObject(refusal);
    await expect(
      serving(b, (address) => repair(here.path('a'), address, { name: 'x' })),
    ).rejects.toMatchObject(refusal);
  });

  test('in a key file or a backup', async () => {
    const here = workspace();
    const a = await here.create('a');
    const { file } = await a.backup(here.path('backup'));
    replaceIn(file, 'backup 1', 'backup 2');
    await expect(restore(here.path('r'), file, { name: 'r' })).rejects.toMatchObject(
      failure('NEWER_VERSION', 'has format 2'),
    );
    replaceIn(here.path('a/identity.json'), '"format":1', '"format":2');
    await expect(here.reopen(a)).rejects.toMatchObject(failure('NEWER_VERSION', 'has format 2'));
  });

  test('in a block or a frame', () => {
    expect(() => new Block(Uint8Array.of(2))).toThrow(
      expect.objectContaining(failure('NEWER_VERSION', 'format 2')),
    );
    expect(() => decodeFrame(Uint8Array.of(99))).toThrow(
      expect.objectContaining(failure('NEWER_VERSION', 'kind 99')),
    );
  });

  test('on the wire, whichever end calls', async () => {
    const a = await workspace().create('a');
    const otherVersion = 2;
    const newer = await listenOnSocket('127.0.0.1', 0, (link) =>
      link.send(Uint8Array.of(otherVersion, 7)),
    );
    onTestFinished(() => newer.close());
    await expect(a.sync(newer.address)).rejects.toMatchObject(
      failure('NEWER_VERSION', 'wire format 7'),
    );
    await serving(a, async (address) => {
      const link = await dialSocket(address, new AbortController().signal);
      link.send(Uint8Array.of(7));
      expect([...(await link.receive())]).toEqual([otherVersion, 1]);
      link.close();
    });
  });
});
