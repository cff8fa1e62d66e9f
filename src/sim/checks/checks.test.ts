// Each check is shown a history that breaks it.
import { expect, test } from 'vitest';
import { checkAcknowledged, checkOneHistory, checkOwnWrites } from './agreement.ts';
import { BallotAudit } from './ballots.ts';
import { History, type Intent, type Reading } from './history.ts';
import { accounts, checkInvariants, openingBalance } from './invariants.ts';
import { checkEmpty, checkQueues } from './queues.ts';
import { checkStrictlySerializable } from './serializability.ts';

const dataOf = (fields: Record<string, unknown>, ...applied: string[]) =>
  new Map<string, unknown>([
    ...accounts.map((account) => [account, openingBalance] as const),
    ...applied.map((token) => [`mark/${token}`, true] as const),
    ...Object.entries(fields),
  ]);

function write(history: History, token: string, intent: Intent, status?: string) {
  history.attempts.push({
    token,
    id: token,
    machine: 'a',
    intent,
    startedAt: history.tick(),
    acknowledgedAt: history.tick(),
  });
  if (status) history.sawOutcome('a', token, { status });
  return history;
}

const append = (reads: Record<string, string[]>, ...appends: string[]): Intent => ({
  kind: 'append',
  reads: new Map(Object.entries(reads)),
  appends,
});

function read(history: History, view: Reading['view'], fields: Record<string, unknown>) {
  history.readings.push({
    machine: 'a',
    view,
    startedAt: history.tick(),
    endedAt: history.tick(),
    data: dataOf(fields),
  });
  return history;
}

const finalStates = (machine: string, ids: string, isLost = false) => ({
  machine,
  isLost,
  slot: ids.length,
  log: [...ids].map((id, index) => ({ slot: index + 1, id, status: 'committed' })),
  data: dataOf({}),
});

test('write skew is a cycle', () => {
  const history = new History();
  write(history, 'x', append({ 'list/0': [], 'list/1': [] }, 'list/0'));
  write(history, 'y', append({ 'list/0': [], 'list/1': [] }, 'list/1'));
  expect(() => checkStrictlySerializable(history, dataOf({ 'list/0': ['x'] }, 'x'))).not.toThrow();
  expect(() =>
    checkStrictlySerializable(history, dataOf({ 'list/0': ['x'], 'list/1': ['y'] }, 'x', 'y')),
  ).toThrow('x before y before x');
  expect(() =>
    checkStrictlySerializable(history, dataOf({ 'list/0': ['x'], 'list/1': [] }, 'x', 'y')),
  ).toThrow('what applied to it was [y]');
});

test('a stale read is allowed of the committed view, and not of the fresh one', () => {
  const check = (view: Reading['view'], seen: string[]) => () => {
    const history = write(new History(), 'x', append({ 'list/0': [] }, 'list/0'), 'committed');
    checkStrictlySerializable(
      read(history, view, { 'list/0': seen }),
      dataOf({ 'list/0': ['x'] }, 'x'),
    );
  };
  expect(check('committed', [])).not.toThrow();
  expect(check('fresh', ['x'])).not.toThrow();
  expect(check('fresh', [])).toThrow('no serial order');
  expect(check('committed', ['undone'])).toThrow('no prefix');
});

test('logs must agree, and only a lost replica may be behind', () => {
  expect(() =>
    checkOneHistory([finalStates('a', 'xy'), finalStates('b', 'x', true)]),
  ).not.toThrow();
  expect(() => checkOneHistory([finalStates('a', 'xy'), finalStates('b', 'y', true)])).toThrow(
    'differ in slot 1',
  );
  expect(() => checkOneHistory([finalStates('a', 'xy'), finalStates('b', 'x')])).toThrow(
    'ended at slot 1',
  );
  expect(() =>
    checkOneHistory([finalStates('a', ''), { ...finalStates('b', ''), data: dataOf({ k: 1 }) }]),
  ).toThrow('different data');
});

test('an acknowledged write must be in the log, in its writer’s view, and in the data if committed', () => {
  const noted = (status?: string) => write(new History(), 'x', { kind: 'note' }, status);
  expect(() => checkAcknowledged(noted(), new Set(), dataOf({}))).toThrow('never decided');
  expect(() => checkAcknowledged(noted('committed'), new Set(), dataOf({}))).toThrow(
    'did not apply',
  );
  expect(() => checkAcknowledged(noted('rejected'), new Set(), dataOf({}))).toThrow(
    'has no condition',
  );
  expect(() => checkOwnWrites(read(noted(), 'tentative', {}))).toThrow('its own write');
});

test('outcomes, digests and slots must not change', () => {
  const history = write(new History(), 'x', { kind: 'note' }, 'committed');
  expect(() => history.sawOutcome('b', 'x', { status: 'committed', alternative: 1 })).toThrow(
    'then "committed 1" on b',
  );
  history.sawStatus('a', { slot: 2, digest: 'p' });
  expect(() => history.sawStatus('b', { slot: 2, digest: 'q' })).toThrow('other data at slot 2');
  expect(() => history.sawStatus('a', { slot: 1, digest: 'o' })).toThrow('went back');
});

test('money, seats, guests and ids are each accounted for', () => {
  const history = new History();
  write(history, 'pay', { kind: 'transfer', from: 'account/0', to: 'account/1', amount: 11 });
  for (const token of ['x', 'y']) write(history, token, { kind: 'claim', seats: ['seat/0'] });
  write(history, 'once', { kind: 'count' });
  const check =
    (fields: Record<string, unknown>, ...applied: string[]) =>
    () =>
      checkInvariants(history.attempts, dataOf(fields, ...applied), 'a view');
  expect(check({ 'seat/0': 'x', count: 1 }, 'x', 'once')).not.toThrow();
  expect(check({}, 'pay')).toThrow('where its transfers make -1');
  expect(check({ 'account/0': -1, 'account/1': 21 }, 'pay')).toThrow('overdrawn');
  expect(check({ 'seat/0': 'y' }, 'x', 'y')).toThrow('holds 0 seats');
  expect(check({ 'guest/a': 1, 'guest/b': 1, 'guest/c': 1, 'guest/d': 1 })).toThrow('4 guests');
  expect(check({ count: 2 }, 'once')).toThrow('counted 2 times');
});

test('a seat has one vote and one verdict in a round, and a feed one block at a place', () => {
  const audit = new BallotAudit();
  const place = { seat: 'a', slot: 1, parent: 'p', round: 0 };
  audit.sawBlock('a', 1, 'x', [
    { kind: 'vote', ...place },
    { kind: 'pass', ...place },
    { kind: 'vote', ...place, parent: 'q' },
  ]);
  expect(() => audit.sawBlock('a', 2, 'y', [{ kind: 'confirm', ...place }])).toThrow(
    'a second verdict',
  );
  expect(() => audit.sawBlock('a', 1, 'other', [])).toThrow('two versions');
});

test('queues are held to their bounds, and must drain', () => {
  const empty = { openSlots: 0, waitingBytes: 0, pendingOperations: 0, openReceipts: 0 };
  expect(() => checkQueues('a', { ...empty, openSlots: 100 })).toThrow('100 open slots');
  expect(() => checkEmpty('a', { ...empty, openReceipts: 1 }, true)).toThrow('still holds');
});
