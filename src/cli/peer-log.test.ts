import { expect, onTestFinished, test, vi } from 'vitest';
import { RemovedError, UnreachableError } from '../base/errors.ts';
import { PeerLog } from './peer-log.ts';

const address = 'ws://127.0.0.1:7447';
const error = new UnreachableError('No answer.');

test('tells once of a peer that stays away', () => {
  const lines: string[] = [];
  const log = new PeerLog((line) => lines.push(line));
  for (let i = 0; i < 10; i++) log.record({ type: 'failed', address, error, retryInMs: 100 });
  log.record({ type: 'connected', address, peer: 'desk' });
  log.record({ type: 'failed', address, error, retryInMs: 100 });
  expect(lines).toHaveLength(3);
});

test('counts what it leaves out of a flood', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const lines: string[] = [];
  const log = new PeerLog((line) => lines.push(line));
  for (let i = 0; i < 1_000; i++) log.record({ type: 'failed', address, error });
  vi.runAllTimers();
  expect(lines).toHaveLength(31);
  expect(lines.at(-1)).toContain('970 more');
});

test('tells once of a removed member that keeps dialling, and again when its name is back', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const lines: string[] = [];
  const log = new PeerLog((line) => lines.push(line));
  for (let i = 0; i < 10; i++) {
    log.record({ type: 'connected', address, peer: 'van' });
    log.record({ type: 'disconnected', address, peer: 'van', error: new RemovedError('Gone.') });
  }
  log.record({ type: 'connected', address, peer: 'van' });
  vi.runAllTimers();
  expect(lines.map((line) => line.split(' ')[0])).toEqual([
    'Connected',
    'Disconnected',
    'Connected',
  ]);
});
