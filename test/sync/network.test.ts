import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { Signer } from '../../src/base/crypto.ts';
import { systemEnvironment } from '../../src/base/environment.ts';
import { feedIdOf } from '../../src/consensus/ids.ts';
import { signVoucher } from '../../src/consensus/roster.ts';
import { thisSoftware } from '../../src/consensus/software.ts';
import { readIdentity } from '../../src/database/identity.ts';
import { join, limits, open, type PeerEvent } from '../../src/index.ts';
import { decodeFrame, encodeFrame, type Frame } from '../../src/sync/frames.ts';
import { secureAsDialler } from '../../src/sync/handshake.ts';
import { dialSocket } from '../../src/sync/socket.ts';
import { parseToken } from '../../src/sync/token.ts';
import { collect, serving, sync, workspace } from '../support/spaces.ts';

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

/** A TCP relay in front of `address`. `onReply` may alter the listener's bytes, or return false to cut the line. */
async function wiretap(
  address: string,
  onReply: (bytes: Buffer, soFar: number) => boolean = () => true,
) {
  const seen: Buffer[] = [];
  const sockets: Socket[] = [];
  const server = createServer((caller) => {
    const called = connect(Number(new URL(address).port), '127.0.0.1');
    sockets.push(caller, called);
    let soFar = 0;
    caller.on('data', (bytes) => seen.push(bytes)).pipe(called);
    called.on('data', (bytes) => {
      seen.push(bytes);
      if (onReply(bytes, soFar)) caller.write(bytes);
      else called.destroy();
      soFar += bytes.length;
    });
    called.on('close', () => caller.end());
    for (const socket of [caller, called]) socket.on('error', () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    address: `ws://127.0.0.1:${(server.address() as AddressInfo).port}`,
    seen: () => Buffer.concat(seen),
  };
}

describe('invitations', () => {
  test('one works once, even when two race for it, and the loser leaves nothing behind', async () => {
    const here = workspace();
    const desk = await here.create('desk');
    const token = await desk.invite();
    const { address } = await desk.listen({ port: 0 });
    const results = await Promise.allSettled(
      ['x', 'y'].map(async (name) =>
        here.keep(await join(here.path(`new-${name}/db`), token, address, { name })),
      ),
    );
    const lost = results.findIndex(({ status }) => status === 'rejected');
    expect(results[lost]).toMatchObject({
      reason: { code: 'INVITATION_REFUSED', message: expect.stringContaining('used already') },
    });
    expect(results[1 - lost]?.status).toBe('fulfilled');
    expect(existsSync(here.path(lost === 0 ? 'new-x' : 'new-y'))).toBe(false);
  });

  test('each refusal names its cause, and only joining uses a token up', async () => {
    const here = workspace();
    const [first, van] = await here.space(['desk', 'van']);
    const [token, shortLived] = [await first.invite(), await first.invite({ expiresInMs: 1 })];
    const desk = await here.reopen(first);
    const other = await here.create('other');
    const [atDesk, atVan, atOther] = await Promise.all(
      [desk, van, other].map(async (db) => (await db.listen({ port: 0 })).address),
    );
    const attempt = (text: string, address = atDesk, name = 'new') =>
      join(here.path('new'), text, address as string, { name });

    await expect(attempt(shortLived)).rejects.toThrow('has expired');
    await expect(attempt(token, atVan)).rejects.toThrow('made by another member');
    await expect(attempt(token, atOther)).rejects.toThrow('another space');
    await expect(attempt(token, atDesk, 'van')).rejects.toThrow('already has a member named "van"');
    await expect(attempt(token.slice(0, -3))).rejects.toThrow('cut short or mistyped');
    await expect(attempt('hello')).rejects.toThrow('not an invitation token');
    await expect(attempt(token.replace('quorate1', 'quorate2'))).rejects.toMatchObject({
      code: 'NEWER_VERSION',
    });
    expect(existsSync(here.path('new'))).toBe(false);
    expect(here.keep(await attempt(` ${token.slice(0, 70)}\r\n${token.slice(70)}\n`)).name).toBe(
      'new',
    );
  });

  test('a join that is cut off carries on with the same token', async () => {
    const here = workspace();
    const desk = await here.create('desk');
    for (let i = 0; i < 20; i++) await desk.put(`k${i}`, randomBytes(100_000));
    const token = await desk.invite();
    const { address } = await desk.listen({ port: 0 });
    const flaky = await wiretap(address, (_, soFar) => soFar < 1_000_000);
    await expect(join(here.path('van'), token, flaky.address, { name: 'van' })).rejects.toThrow(
      'run the same one again',
    );
    await expect(open(here.path('van'))).rejects.toThrow('never finished');
    const van = here.keep(await join(here.path('van'), token, address, { name: 'van' }));
    expect(await van.status()).toMatchObject({
      keys: 20,
      pending: 0,
      members: [{ weight: 1 }, { weight: 1 }],
    });
  });
});

describe('the channel', () => {
  test('shows no key, value, name or space on the wire', async () => {
    const here = workspace();
    const desk = await here.create('front-desk');
    await desk.put('patient/ada', 'diagnosis-text');
    const token = await desk.invite();
    const tap = await wiretap((await desk.listen({ port: 0 })).address);
    const van = here.keep(await join(here.path('van'), token, tap.address, { name: 'van' }));
    expect(await van.get('patient/ada')).toBe('diagnosis-text');
    const { space, inviter } = parseToken(token);
    for (const secret of [
      'patient/ada',
      'diagnosis-text',
      'front-desk',
      Buffer.from(space, 'hex'),
      Buffer.from(inviter, 'hex'),
    ]) {
      expect(tap.seen().includes(secret)).toBe(false);
    }
  });

  test('an altered byte ends the sync, and the next one repairs it', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    await a.put('k', randomBytes(5_000));
    const { address } = await a.listen({ port: 0 });
    const tap = await wiretap(address, (bytes) => {
      if (bytes.length > 3_000) bytes.writeUInt8(bytes.readUInt8(2_500) ^ 1, 2_500);
      return true;
    });
    await expect(b.sync(tap.address)).rejects.toMatchObject({
      code: 'PROTOCOL',
      message: expect.stringContaining('altered'),
    });
    expect(await b.get('k')).toBeUndefined();
    await b.sync(address);
    expect(await b.committed.get('k')).toHaveLength(5_000);
  });

  test('a member of another space gets nothing, either way round', async () => {
    const here = workspace();
    const [ours, theirs] = [await here.create('ours'), await here.create('theirs')];
    await ours.put('secret', 1);
    await expect(sync(theirs, ours)).rejects.toMatchObject({ code: 'PEER_REFUSED' });
    await expect(sync(ours, theirs)).rejects.toMatchObject({ code: 'PEER_REFUSED' });
    expect(await collect(theirs.list())).toEqual([]);
  });

  test('someone who has only seen a token gets a refusal and no more', async () => {
    const desk = await workspace().create('desk');
    const { space, inviter } = parseToken(await desk.invite());
    const { address } = await desk.listen({ port: 0 });
    const seed = new Uint8Array(32).fill(9);
    const { publicKey } = new Signer(seed);
    const selfSigned = {
      publicKey,
      inviter: feedIdOf(inviter),
      signature: signVoucher(space, publicKey, new Signer(seed)),
    };
    const openings: [Frame, string][] = [
      [{ kind: 'introduce', chain: [] }, 'PEER_REFUSED'],
      [{ kind: 'introduce', chain: [selfSigned] }, 'PEER_REFUSED'],
      [
        { kind: 'join', secret: new Uint8Array(16), name: 'guest', declinesWeight: false },
        'INVITATION_REFUSED',
      ],
      [{ kind: 'hello', heads: [] }, 'PROTOCOL'],
    ];
    for (const [opening, code] of openings) {
      const channel = await secureAsDialler(
        await dialSocket(address, new AbortController().signal),
        { space, seed, software: thisSoftware },
        systemEnvironment,
      );
      channel.send(encodeFrame(opening));
      expect(decodeFrame(await channel.receive())).toMatchObject({
        kind: 'goodbye',
        error: { code },
      });
      await expect(channel.receive()).rejects.toMatchObject({ code: 'PEER_UNREACHABLE' });
      channel.close();
    }
  });

  test('junk from a stranger or a member ends that connection alone', async () => {
    const here = workspace();
    const [a, b] = await here.space(['a', 'b']);
    const events: PeerEvent[] = [];
    const { address } = await a.listen({ port: 0, onEvent: (event) => events.push(event) });
    for (const junk of ['', 'hello', Buffer.alloc(100, 1), Buffer.alloc(70_000)]) {
      const socket = new WebSocket(address);
      await once(socket, 'open');
      socket.send(junk);
      await once(socket, 'close');
    }
    expect((await fetch(address.replace('ws', 'http'))).status).toBe(426);

    const identity = (await readIdentity(here.path('b')))?.identity;
    for (const junk of [Uint8Array.of(3, 200), Uint8Array.of(99), new Uint8Array(13 << 20)]) {
      const link = await dialSocket(address, new AbortController().signal);
      const channel = await secureAsDialler(
        link,
        { ...(identity as NonNullable<typeof identity>), software: thisSoftware },
        systemEnvironment,
      );
      channel.send(encodeFrame({ kind: 'introduce', chain: [] }));
      channel.send(junk);
      while (decodeFrame(await channel.receive()).kind !== 'goodbye');
      channel.close();
    }
    expect(
      events.flatMap((event) => (event.type === 'disconnected' ? [event.error?.message] : [])),
    ).toEqual([
      'Malformed frame: it ends early.',
      expect.stringContaining('newer Quorate'),
      expect.stringContaining('the limit is 12 MiB'),
    ]);
    expect(events.filter(({ type }) => type === 'failed')).toHaveLength(4);
    expect((await b.sync(address)).peer).toBe('a');
  });
});

describe('connections', () => {
  test('connect keeps trying, with growing pauses, and survives a restart of the peer', {
    tags: 'slow',
  }, async () => {
    const here = workspace();
    const [a, b] = await here.space(['a', 'b']);
    const address = await serving(a, async (free) => free);
    const port = Number(new URL(address).port);
    const pauses: number[] = [];
    const connection = b.connect(address, {
      onEvent: (event) => event.type === 'failed' && pauses.push(event.retryInMs as number),
    });
    const first = await b.put('k', 1);
    await eventually(() => expect(pauses.length).toBeGreaterThan(2));
    expect(pauses[2]).toBeGreaterThan(pauses[0] as number);

    await a.listen({ port });
    expect(await first.outcome).toEqual({ status: 'committed' });
    expect(connection.connected).toBe(true);
    const restarted = await here.reopen(a);
    const second = await restarted.put('k', 2);
    await restarted.listen({ port });
    expect(await second.outcome).toEqual({ status: 'committed' });
    await connection.close();
    expect(connection.connected).toBe(false);
  });

  test('on a mesh, members find each other through a third, and carry on without it', async () => {
    const [a, b, c] = await workspace().space(['a', 'b', 'c']);
    const hub = await a.listen({ port: 0 });
    for (const db of [b, c]) {
      await db.listen({ port: 0, mesh: true });
      db.connect(hub.address);
    }
    await eventually(async () => expect((await b.status()).connected).toContain('c'));
    await a.close();
    expect(await (await b.put('k', 1)).outcome).toEqual({ status: 'committed' });
  });

  test('the mesh does not take another member for the one whose address it was', async () => {
    const [a, b, c] = await workspace().space(['a', 'b', 'c']);
    const old = await b.listen({ port: 0 });
    await a.sync(old.address);
    await old.close();
    await c.listen({ port: Number(new URL(old.address).port) });
    const events: PeerEvent[] = [];
    const { address } = await a.listen({
      port: 0,
      mesh: true,
      onEvent: (event) => events.push(event),
    });
    await eventually(() =>
      expect(events).toContainEqual(expect.objectContaining({ type: 'failed' })),
    );
    await b.listen({ port: 0 });
    await b.sync(address);
    await a.put('k', 1);
    await eventually(async () => expect(await b.get('k')).toBe(1));
  });

  test('callers that say nothing make way for members', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const { address } = await a.listen({ port: 0 });
    const silent = Array.from({ length: limits.maxHandshakes + 10 }, () =>
      connect(Number(new URL(address).port), '127.0.0.1').resume(),
    );
    await once(silent[9] as Socket, 'close');
    expect((await b.sync(address)).peer).toBe('a');
    expect(silent.at(-1)?.closed).toBe(false);
  });

  test('a sync with one member of a connected quorum comes back final', {
    tags: 'slow',
  }, async () => {
    const [a, b, c, d] = await workspace().space(['a', 'b', 'c', 'd', 'e']);
    const { address } = await a.listen({ port: 0 });
    for (const db of [b, c]) db.connect(address);
    await eventually(async () => expect((await a.status()).connected).toHaveLength(2));
    await d.put('k', 1);
    await eventually(async () => expect((await d.sync(address)).pending).toBe(0));
  });

  test('a sync ends even though the peer never stops writing', { tags: 'slow' }, async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    let isSyncing = true;
    const writing = (async () => {
      while (isSyncing) await a.add('n', 1);
    })();
    const receipt = await b.put('k', 1);
    await sync(b, a);
    isSyncing = false;
    await writing;
    expect(receipt.status).toBe('committed');
  });

  test('errors name the address and the cause', async () => {
    const a = await workspace().create('a');
    const closed = await serving(a, async (address) => address);
    await expect(a.sync(closed)).rejects.toMatchObject({
      code: 'PEER_UNREACHABLE',
      message: expect.stringContaining('nothing listens there'),
    });
    const { address } = await a.listen({ port: 0 });
    await expect(a.sync(address)).rejects.toThrow('this replica itself');
    await expect(a.listen({ port: Number(new URL(address).port) })).rejects.toMatchObject({
      code: 'CANNOT_LISTEN',
    });
    await expect(a.sync(address, { signal: AbortSignal.abort() })).rejects.toMatchObject({
      code: 'ABORTED',
    });
  });
});
