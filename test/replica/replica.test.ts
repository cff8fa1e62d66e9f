// The replica's loop, against stores and peers that misbehave.
import { describe, expect, test, vi } from 'vitest';
import { Signer } from '../../src/base/crypto.ts';
import { StorageError } from '../../src/base/errors.ts';
import { deferred } from '../../src/base/waiting.ts';
import { Block } from '../../src/consensus/block.ts';
import { feedIdOf } from '../../src/consensus/ids.ts';
import type { FeedRecord } from '../../src/consensus/records.ts';
import type { MemoryStore } from '../../src/storage/memory-store.ts';
import { SyncSession } from '../../src/sync/session.ts';
import { converge, exchange, linkPair, Member, memorySpace } from '../support/memory-space.ts';
import { collect } from '../support/spaces.ts';

const members = async (...weights: number[]) =>
  (await memorySpace(weights)) as [Member, Member, Member];
const newsOf = (from: Member, to: Member) => from.blocks(to);
const pause = () => new Promise((resolve) => setTimeout(resolve, 30));

describe('flushes', () => {
  test('concurrent writes share one', async () => {
    const [a] = await members(1);
    const write = vi.spyOn(a.parts.store, 'write');
    await Promise.all(Array.from({ length: 500 }, (_, i) => a.db.put(`k${i}`, i)));
    expect(write).toHaveBeenCalledTimes(1);
  });

  test('no caller, reader or peer hears of a write before its flush', async () => {
    const [a, b] = await members(1, 1);
    const [near, far] = linkPair();
    new SyncSession(b, far, a.replica.self);
    await new SyncSession(a, near, b.replica.self).exchange();
    const flush = deferred();
    const write = a.parts.store.write.bind(a.parts.store);
    vi.spyOn(a.parts.store, 'write').mockImplementationOnce((batch) =>
      write(batch).then(() => flush.promise),
    );

    const acknowledged = vi.fn();
    const writing = a.db.put('k', 1).then(acknowledged);
    await pause();
    expect([acknowledged.mock.calls, await a.db.get('k'), await b.db.get('k')]).toEqual([
      [],
      undefined,
      undefined,
    ]);
    flush.resolve();
    await writing;
    expect(await b.db.fresh.get('k')).toBe(1);
  });

  test('after a failed one nothing is acknowledged, reads go on, and writes resume by themselves', async () => {
    const [a, b] = await members(1, 1);
    const kept = await a.db.put('kept', 1);
    const full = new StorageError('The disk is full.');
    vi.spyOn(a.parts.store, 'write').mockRejectedValueOnce(full);
    const recover = vi.spyOn(a.parts.store, 'recover').mockRejectedValue(full);
    await expect(a.db.put('lost', 2)).rejects.toThrow('The disk is full.');
    await expect(a.db.put('later', 3)).rejects.toMatchObject({ code: 'STORAGE' });
    expect((await a.db.status()).stopped).toMatchObject({ code: 'STORAGE' });
    expect(await collect(a.db.list())).toEqual([{ key: 'kept', value: 1, committed: false }]);
    recover.mockRestore();
    await exchange(a, b);
    expect(await kept.outcome).toEqual({ status: 'committed' });
    expect(await collect(b.db.list())).toEqual([{ key: 'kept', value: 1, committed: true }]);
  });

  test('one that failed and landed, and was spread by a copy of the disk, is not taken for a fork', async () => {
    const [a, b] = await members(1, 1);
    const store = a.parts.store as MemoryStore;
    const [write, full] = [store.write.bind(store), new StorageError('The disk is full.')];
    vi.spyOn(store, 'write').mockImplementationOnce(async (rows) => {
      await write(rows);
      throw full;
    });
    const recover = vi.spyOn(store, 'recover').mockRejectedValue(full);
    await expect(a.db.put('landed', 1)).rejects.toThrow('The disk is full.');
    const copy = await new Member(a.parts.space, 'm0', await store.snapshot()).restart();
    await b.replica.receive(await copy.blocks(b));
    await copy.db.close();

    await expect(exchange(a, b)).rejects.toMatchObject({ code: 'STORAGE' });
    recover.mockRestore();
    await exchange(a, b);
    expect((await a.db.status()).stopped).toBeUndefined();
    expect(await a.db.committed.get('landed')).toBe(1);
  });

  test('one that fails while a subscription begins ends the subscription, and not the replica', async () => {
    const [a] = await members(2, 1);
    const beginning = a.db.bounds.subscribe('n', { within: 1, leaseMs: 2_000, timeoutMs: 600_000 });
    await vi.waitFor(async () => expect(await a.db.bounds.list()).toHaveLength(1));
    const full = new StorageError('The disk is full.');
    const write = vi.spyOn(a.parts.store, 'write').mockRejectedValue(full);
    const recover = vi.spyOn(a.parts.store, 'recover').mockRejectedValue(full);
    await expect(beginning).rejects.toBe(full);
    for (const spy of [write, recover]) spy.mockRestore();
    expect((await a.db.put('after', 1)).status).toBe('committed');
  });

  test('an idle sync stores nothing', async () => {
    const [a, b] = await members(1, 1, 1);
    await exchange(a, b);
    const again = await a.restart();
    const writes = [again, b].map(({ parts }) => vi.spyOn(parts.store, 'write'));
    await exchange(again, b);
    for (const write of writes) expect(write).not.toHaveBeenCalled();
  });

  test('a slot too large for one is applied over several, and a crash between them loses nothing', {
    tags: 'slow',
  }, async () => {
    const [a, b] = await members(1, 1);
    const batch = { then: Array(20_000).fill({ add: 'n', by: 1 }) };
    for (let i = 0; i < 5; i++) await a.db.submit(batch);
    const write = b.parts.store.write.bind(b.parts.store);
    let isPartlyApplied = false;
    const spy = vi.spyOn(b.parts.store, 'write').mockImplementation(async (rows) => {
      if (isPartlyApplied) throw new StorageError('Crash.');
      isPartlyApplied = rows.has('dn');
      return write(rows);
    });
    await expect(exchange(a, b)).rejects.toThrow('Crash.');
    expect(await b.db.committed.get('n')).toBe(20_000);
    // Opened on a disk that is still full, it must not offer half a slot for peers to compare.
    expect((await b.restart()).replica.mark).toBeUndefined();
    spy.mockRestore();
    expect(await (await b.restart()).db.committed.get('n')).toBe(100_000);
    await converge([a, b]);
    expect((await a.db.status()).digest).toBe((await b.db.status()).digest);
  });
});

describe('blocks from a peer', () => {
  test('wait for their predecessors, and count once', async () => {
    const [a, b] = await members(1, 1);
    for (let i = 0; i < 3; i++) await a.db.add('n', 1);
    const [first, ...rest] = await newsOf(a, b);
    await b.replica.receive(rest);
    expect(await b.db.get('n')).toBeUndefined();
    await b.replica.receive([first as Block, ...rest]);
    await b.replica.receive(rest);
    expect(await b.db.get('n')).toBe(3);
  });

  test('wait in a buffer that is bounded', { tags: 'slow' }, async () => {
    const [a, b] = await members(1, 1);
    for (let i = 0; i < 10; i++) await a.db.put('k', new Uint8Array(4 << 20));
    await expect(b.replica.receive((await newsOf(a, b)).slice(1))).rejects.toMatchObject({
      code: 'LIMIT_EXCEEDED',
    });
    await exchange(a, b);
    expect((await b.db.status()).keys).toBe(1);
  });

  test('are refused if any bit is changed, though only the last of a run has its signature checked', async () => {
    const [a, b] = await members(1, 1);
    for (const value of [1, 2]) await a.db.put('k', value);
    const [first, second] = (await newsOf(a, b)) as [Block, Block];
    for (let index = 0; index < first.bytes.length; index++) {
      const bytes = Uint8Array.from(first.bytes);
      bytes[index] = (bytes[index] as number) ^ 1;
      await (async () => b.replica.receive([new Block(bytes), second]))().catch((error) => {
        expect(['PROTOCOL', 'NEWER_VERSION']).toContain(error.code);
      });
      expect(await b.db.get('k')).toBeUndefined();
    }
    await b.replica.receive([first, second]);
    expect(await b.db.get('k')).toBe(2);
  });

  test('are refused, leaving no trace, if they break the rules', async () => {
    const [a, b] = await members(1, 1);
    await a.db.put('k', 1);
    const [genuine] = (await newsOf(a, b)) as [Block];
    const forge = (records: FeedRecord[], header = {}, signer = a.parts.signer) =>
      Block.sign({ ...genuine, ...header }, records, signer);
    const stranger = new Signer(new Uint8Array(32));
    const place = { slot: 9, parent: genuine.previous as never, round: 0 };
    const cases: [Block, string][] = [
      [forge([], {}, stranger), 'signature is wrong'],
      [forge([], { feed: feedIdOf(stranger.publicKey), seq: 1 }, stranger), 'not a member'],
      [forge([], { previous: '0'.repeat(64) }), 'two versions of m0'],
      [forge([], { clock: 1e9 }), 'clock is out of order'],
      [
        forge([{ kind: 'transaction', bytes: Uint8Array.of(0, 1, 0, 1, 0, 1, 107, 2, 0, 123) }]),
        'a value cannot be read',
      ],
      [forge([{ kind: 'pass', ...place, seat: b.replica.self }]), "another member's seat"],
    ];
    const before = await b.db.status();
    for (const [block, message] of cases)
      await expect(b.replica.receive([block])).rejects.toThrow(message);
    expect(await b.db.status()).toEqual(before);
    await exchange(a, b);
    expect(await b.db.committed.get('k')).toBe(1);
  });
});

// Found by the simulator: the dead connection kept a hope alive that later contacts should have ended.
test('a split is passed at the next contact, even while a dead voter still seems connected', async () => {
  const [a, b, c, d, e] = (await memorySpace([1, 1, 1, 1, 1])) as [
    Member,
    Member,
    Member,
    Member,
    Member,
  ];
  const bring = async (to: Member, from: Member) => {
    await to.replica.receive(await newsOf(from, to));
    await to.replica.visit(from.replica.self);
  };
  await a.db.put('k', 0);
  await converge([a, b, c, d, e]);
  for (const writer of [a, b, c]) {
    await writer.db.put(writer.db.name, 1);
    await writer.replica.visit(d.replica.self);
  }
  const passes = async () =>
    (await a.blocks())
      .flatMap((block) => block.decodeRecords())
      .filter(({ kind }) => kind === 'pass');
  // No timer fires from here on.
  vi.spyOn(a.parts.environment, 'after').mockReturnValue(() => {});
  a.replica.meet(a.replica.self.replace(/./g, '0') as never);
  await bring(a, b);
  await bring(a, c);
  await bring(a, c);
  expect(await passes()).toHaveLength(1);
});

test('a full backlog refuses new writes until a sync empties it', { tags: 'slow' }, async () => {
  const [a, b] = await members(1, 1);
  const large = { then: Array(100_000).fill({ delete: 'k' }) };
  for (let i = 0; i < 10; i++) await a.db.submit({ ...large, id: `${i}` });
  expect((await a.db.submit({ ...large, id: '0' })).status).toBe('tentative');
  await expect(a.db.put('k', 1)).rejects.toMatchObject({ code: 'BACKLOG_FULL' });
  await exchange(a, b);
  expect((await a.db.put('k', 1)).status).toBe('tentative');
});
