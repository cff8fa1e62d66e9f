// The seam for services, through the example of docs/architecture.md, "Adding a service".
import { expect, test } from 'vitest';
import { RejectedError } from '../../src/base/errors.ts';
import type { Database } from '../../src/database/database.ts';
import { restore } from '../../src/index.ts';
import { serviceKey, summaryKey } from '../../src/replica/layout.ts';
import type { Replica } from '../../src/replica/replica.ts';
import { converse } from '../../src/services/extension.ts';
import type { Service } from '../../src/services/service.ts';
import { memorySpace } from '../support/memory-space.ts';
import { failure, serving, sync, workspace } from '../support/spaces.ts';

const row = serviceKey('pause', 'on');

/** Refuses this member's writes while a row of its own is set. */
function pause(replica: Replica): Service {
  const isPaused = async () => (await replica.inspect(({ rows }) => rows.get(row))) !== undefined;
  return {
    name: 'pause',
    backup: 'nothing to add',
    verify: 'nothing to add',
    bundle: 'nothing to add',
    checkRemoval: 'nothing to add',
    status: async (status) =>
      (await isPaused()) ? { ...status, summary: `Paused. ${status.summary}` } : status,
    wrap: (next) => ({
      async submit(transaction, signal) {
        if (await isPaused()) throw new RejectedError('writes are paused');
        return next.submit(transaction, signal);
      },
    }),
  };
}

const setPaused = ({ replica }: Database, isPaused: boolean) =>
  replica.update((step) => step.setRow(row, isPaused ? Uint8Array.of(1) : null));

const serviceWith = (name: string, members: Partial<Service>): Service => ({
  name,
  backup: 'nothing to add',
  verify: 'nothing to add',
  status: 'nothing to add',
  bundle: 'nothing to add',
  checkRemoval: 'nothing to add',
  ...members,
});

test('a service intercepts the calls of a database and its sessions, and amends the status', async () => {
  const db = await workspace().create('desk');
  const session = db.session();
  db.runtime.add(pause(db.replica));
  await db.put('a', 1);
  await setPaused(db, true);
  for (const client of [db, session])
    await expect(client.put('a', 2)).rejects.toMatchObject(failure('REJECTED', 'paused'));
  expect((await db.status()).summary).toMatch(/^Paused\. Nothing is pending/);
  await setPaused(db, false);
  await db.put('a', 3);
  expect(await db.get('a')).toBe(3);
});

test("a service's rows stay on its member, and it may not write the replica's", async () => {
  const [desk, van] = await workspace().space(['desk', 'van']);
  for (const db of [desk, van]) db.runtime.add(pause(db.replica));
  await setPaused(desk, true);
  await sync(desk, van);
  await van.put('a', 1);
  await expect(van.replica.update((step) => step.setRow(summaryKey, null))).rejects.toThrow(
    /only the replica writes/,
  );
});

test('a backup holds its rows, and what it stores elsewhere', async () => {
  const here = workspace();
  const db = await here.create('desk');
  await setPaused(db, true);
  async function* backup() {
    yield [['blob', Uint8Array.of(7)] as const];
  }
  db.runtime.add(serviceWith('blobs', { backup }));
  await db.backup(here.path('backup'));
  const restored = here.keep(await restore(here.path('r'), here.path('backup'), { name: 'r' }));
  restored.runtime.add(pause(restored.replica));
  await expect(restored.put('a', 1)).rejects.toMatchObject(failure('REJECTED', 'paused'));
  const blob = await restored.replica.inspect(({ rows }) => rows.get(serviceKey('blobs', 'blob')));
  expect([...(blob ?? [])]).toEqual([7]);
  expect((await restored.verify()).ok).toBe(true);
});

test('verify, and the removal of a member, ask every service', async () => {
  const [desk] = await workspace().space(['desk', 'van']);
  desk.runtime.add(
    serviceWith('blobs', {
      verify: async (found) => ({ ...found, problems: [...found.problems, 'A blob is gone.'] }),
      checkRemoval: (member) => Promise.reject(new RejectedError(`${member} has the last copy`)),
    }),
  );
  expect(await desk.verify()).toMatchObject({ ok: false, problems: ['A blob is gone.'] });
  await expect(desk.members.remove('van')).rejects.toMatchObject(failure('REJECTED', 'van has'));
  await expect(desk.members.leave()).rejects.toMatchObject(failure('REJECTED', 'desk has'));
});

test('a service and an extension of the same name hear each other, by socket and by bundle', async () => {
  const here = workspace();
  const [desk, van] = await here.space(['desk', 'van']);
  const heard: number[] = [];
  const meet = ({ send }: { send(message: Uint8Array): void }) => {
    send(Uint8Array.of(1));
    return { receive: () => {} };
  };
  desk.runtime.add(
    serviceWith('hello', {
      attach: (port) => converse('hello', { meet }, port),
      bundle: { post: async (cargo) => void (await cargo.put('note', Uint8Array.of(2))) },
    }),
  );
  van.extend('hello', {
    meet: () => ({ receive: (message) => void heard.push(...message) }),
    async collect(cargo) {
      for (const id of cargo.list('note')) heard.push(...((await cargo.read(id)) as Uint8Array));
    },
  });
  await sync(van, desk);
  await desk.writeBundle(here.path('bundle'));
  await van.readBundle(here.path('bundle'));
  expect(heard).toEqual([1, 2]);
});

test('a service that is added late joins the sessions under way', async () => {
  const [desk, van] = await workspace().space(['desk', 'van']);
  await serving(van, async (address) => {
    const connection = desk.connect(address);
    await (await desk.put('a', 1)).outcome;
    const peers: string[] = [];
    desk.runtime.add(serviceWith('late', { attach: ({ peer }) => void peers.push(peer) }));
    expect(peers).toEqual([van.id]);
    await connection.close();
  });
});

test('services close in reverse order, while the replica works, even if one of them fails', async () => {
  const here = workspace();
  const db = await here.create('desk');
  const closed: string[] = [];
  const close = (name: string) => async () => {
    await db.put(name, true);
    closed.push(name);
    if (name === 'second') throw new Error('It cannot close.');
  };
  for (const name of ['first', 'second']) db.runtime.add(serviceWith(name, { close: close(name) }));
  db.extend('third', { close: close('third') });
  await db.close();
  expect(closed).toEqual(['third', 'second', 'first']);
  expect(() => db.extend('fourth', {})).toThrow(/closed/);
});

test('an extension may take any name that a built-in service does not send messages under', async () => {
  const db = await workspace().create('desk');
  for (const name of ['bounds', 'fresh-reads', 'lease-expiry']) db.extend(name, {});
  expect(() => db.extend('shards', {})).toThrow(/already has an extension/);
});

test('a bound holds back a write that was queued before the bound arrived', async () => {
  const [voter, other] = await memorySpace([1, 0]);
  await (await voter.db.bounds.set('stock', { order: 0, timeoutMs: 100 })).outcome;
  const blocks = await voter.blocks(other);
  const writing = other.db.put('stock', 1);
  expect(other.db.hasBounds).toBe(false);
  await other.replica.receive(blocks);
  await expect(writing).rejects.toMatchObject(failure('BOUND_NOT_MET'));
  expect((await other.db.status()).pending).toBe(0);
  await Promise.all([voter.db.close(), other.db.close()]);
});
