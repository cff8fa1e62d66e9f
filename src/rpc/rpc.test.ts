import { describe, expect, test, vi } from 'vitest';
import {
  AbortError,
  BoundError,
  ClosedError,
  ProtocolError,
  RejectedError,
  StoreHeldError,
  ValidationError,
} from '../base/errors.ts';
import { deferred, onAbort } from '../base/waiting.ts';
import { RpcClient, streamCall } from './client.ts';
import { errorCodec } from './errors.ts';
import { type Handler, RpcServer } from './server.ts';

class OwnError extends Error {
  readonly count: number;

  constructor(count: number) {
    super(`${count} went wrong.`);
    this.count = count;
  }
}

const errors = errorCodec((message) => new Error(`Foreign: ${message}`), { OwnError });
const throughJson = <T>(message: T): T => JSON.parse(JSON.stringify(message));

function connect(handler: Handler) {
  const server = new RpcServer(
    { errors, send: (reply) => client.receive(throughJson(reply)) },
    handler,
  );
  const client: RpcClient = new RpcClient({
    errors,
    activity: 'testing',
    send: (request) => queueMicrotask(() => server.receive(throughJson(request))),
  });
  return { client, server };
}

const untilAborted = (signal: AbortSignal) =>
  new Promise((resolve) => onAbort(signal, () => resolve(signal.reason)));

describe('a call', () => {
  test('gets its own events and result, in whatever order the calls end', async () => {
    const slow = deferred<string>();
    const { client } = connect((name, input, { emit }) => {
      emit(input);
      return name === 'slow' ? slow.promise : 'quick';
    });
    const events: unknown[] = [];
    const first = client.call('slow', 1, { onEvent: (event) => events.push(event) });
    expect(await client.call('quick', 2)).toBe('quick');
    slow.resolve('slow');
    expect([await first, events]).toEqual(['slow', [1]]);
  });

  test('that is aborted fails at once, and its handler is told', async () => {
    const told = deferred<unknown>();
    const { client } = connect((_, __, { signal }) => untilAborted(signal).then(told.resolve));
    const controller = new AbortController();
    const calling = client.call('wait', null, { signal: controller.signal });
    controller.abort();
    await expect(calling).rejects.toEqual(new AbortError('Aborted while testing.'));
    await told.promise;
  });

  test('fails when the connection ends, as do later ones, and the server stops all work', async () => {
    const stopped: unknown[] = [];
    const { client, server } = connect(async (_, __, { signal }) => {
      stopped.push(await untilAborted(signal));
    });
    const reason = new ClosedError('Gone.');
    const calling = client.call('wait', null);
    client.notify('wait', null);
    client.notify('wait', null);
    await Promise.resolve();
    server.end(reason);
    client.end(reason);
    await expect(calling).rejects.toBe(reason);
    await expect(client.call('wait', null)).rejects.toBe(reason);
    await vi.waitFor(() => expect(stopped).toEqual([reason, reason, reason]));
  });

  test('is sent again only if it is unanswered', async () => {
    const names: string[] = [];
    const { client } = connect((name) => (names.push(name) === 1 ? deferred().promise : name));
    const lost = client.call('lost', null);
    await client.call('answered', null);
    client.resend();
    expect([await lost, names]).toEqual(['lost', ['lost', 'answered', 'lost']]);
  });

  test('whose result cannot be sent gets an error', async () => {
    await expect(connect(() => 1n).client.call('big', null)).rejects.toThrow(/^Foreign: .*BigInt/);
  });
});

describe('a stream', () => {
  test("goes at its reader's pace, and stops when the reader leaves", async () => {
    let made = 0;
    const ended = deferred();
    const { client } = connect(async function* () {
      try {
        for (;;) yield made++;
      } finally {
        ended.resolve();
      }
    });
    for await (const item of streamCall(client, 'count', null)) {
      await new Promise((resume) => setTimeout(resume, 1));
      expect(made).toBeLessThanOrEqual((item as number) + 2);
      if (item === 5) break;
    }
    await ended.promise;
  });

  test('gives every item before its error', async () => {
    const { client } = connect((_, __, { emit }) => {
      for (const item of [1, 2, 3]) emit(item);
      throw new OwnError(3);
    });
    const items: unknown[] = [];
    const read = async () => {
      for await (const item of streamCall(client, 'fail', null)) items.push(item);
    };
    await expect(read()).rejects.toThrow(OwnError);
    expect(items).toEqual([1, 2, 3]);
  });
});

describe('an error', () => {
  const crossed = (error: unknown) => errors.unpack(throughJson(errors.pack(error)));

  test.each([
    new ValidationError('Bad.', [{ path: 'a.b', message: 'Too long.' }]),
    new StoreHeldError('Held.'),
    Object.assign(new BoundError('Late.'), { needs: ['van'], id: 'w1' }),
    Object.assign(new RejectedError('no'), { later: { code: 'x', keys: ['k'], limit: null } }),
    new OwnError(2),
  ])('keeps its class and its fields: $message', (error) => {
    expect(crossed(error)).toStrictEqual(error);
    expect({ ...crossed(error) }).toEqual({ ...error });
  });

  test('leaves behind the fields that JSON cannot hold', () => {
    const circle: unknown[] = [];
    circle.push(circle);
    const error = Object.assign(new ClosedError('Shut.', { cause: new Error('Inner.') }), {
      circle,
      big: 1n,
      nested: { run() {} },
      kept: 1,
    });
    expect({ ...crossed(error) }).toEqual({ code: 'CLOSED', kept: 1 });
    expect(crossed(new ClosedError('Shut.', { cause: { code: 'x' } })).cause).toEqual({
      code: 'x',
    });
  });

  test('of a class that the other end lacks arrives as the nearest that it has', () => {
    class Unlisted extends StoreHeldError {}
    expect(crossed(new Unlisted('Held.')).constructor).toBe(StoreHeldError);
    expect(crossed(new TypeError('Oops.'))).toStrictEqual(new Error('Foreign: Oops.'));
    expect(errors.unpack({ code: 'CLOSED', message: '', className: 'New' })).toBeInstanceOf(
      ClosedError,
    );
    expect(errors.unpack({ code: 'NEW', message: '' })).toBeInstanceOf(ProtocolError);
  });

  test('from older software, which sends only a code, has the defaults of its class', () => {
    expect(errors.unpack({ code: 'BOUND_NOT_MET', message: 'Late.' })).toMatchObject({ needs: [] });
  });
});
