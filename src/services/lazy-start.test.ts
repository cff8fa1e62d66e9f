import { expect, test, vi } from 'vitest';
import { deferred } from '../base/waiting.ts';
import { LazyStart, PendingEngine } from './lazy-start.ts';

const message = Uint8Array.of(1);
const newEngine = () => ({ receive: vi.fn(), end: vi.fn(), close: vi.fn(async () => {}) });
type Engine = ReturnType<typeof newEngine>;

test('the first message starts the engine, which takes over the conversations that still last', async () => {
  const engine = newEngine();
  const open = vi.fn(async () => engine);
  const lazy = new LazyStart(open);
  const meet = vi.fn((one: Engine) => one);
  const begin = () => lazy.converse(meet, { start: () => lazy.start() });
  begin().end?.();
  const conversation = begin();
  await conversation.settle?.();
  expect(open).not.toHaveBeenCalled();

  await Promise.all([conversation.receive(message), conversation.receive(message)]);
  expect([open, meet, engine.receive].map(({ mock }) => mock.calls.length)).toEqual([1, 1, 2]);
  conversation.end?.();
  expect(engine.end).toHaveBeenCalledOnce();
});

test('an engine that is made at once gets the message at once', () => {
  const [engine, pending] = [newEngine(), new PendingEngine<Engine>()];
  pending.converse((one) => one, { start: () => void pending.to(engine) }).receive(message);
  expect(engine.receive).toHaveBeenCalledWith(message);
});

test('a failed start is tried again, and one that a close overtakes is handed nothing', async () => {
  const [engine, opening, takeOver] = [newEngine(), deferred<Engine>(), vi.fn()];
  const open = vi.fn(() => opening.promise).mockRejectedValueOnce(new Error('No room.'));
  const lazy = new LazyStart(open);
  lazy.wait(takeOver);
  await expect(lazy.start()).rejects.toThrow('No room.');
  const both = Promise.all([lazy.start(), lazy.close()]);
  opening.resolve(engine);
  await both;
  expect(takeOver).not.toHaveBeenCalled();
  expect(engine.close).toHaveBeenCalledOnce();
  await expect(lazy.start()).rejects.toThrow('closed');
});
