// Clients that use collections: sign-ups under a unique index, patches, and an index that comes and goes.
import { RejectedError } from '../../base/errors.ts';
import { demand } from '../checks/history.ts';
import type { Random } from '../world/random.ts';
import { type Call, onMember, tokenWriteOf, writing } from './clients.ts';
import type { Action } from './simulation.ts';

export const emailIndex = { prefix: 'user/', fields: ['email'] as string[], unique: true } as const;
const floorIndex = { prefix: 'user/', fields: ['floor'] };

function signUp(random: Random): Call {
  const put = `user/${random.integer(1, 5)}`;
  const value = { email: `e${random.integer(1, 4)}`, floor: random.integer(1, 3) };
  return {
    intent: { kind: 'sign up' },
    send: (db, token) => db.submit({ then: [{ put, value }, tokenWriteOf(token)] }),
  };
}

function patch(): Call {
  return {
    intent: { kind: 'patch' },
    send: (db, token) =>
      db.submit({
        then: [{ patch: 'form', set: { fields: { [token]: true } } }, tokenWriteOf(token)],
      }),
  };
}

/** Swallows a rejection, which a member that has been made a reader gets for every write. */
function unlessBarred(error: unknown): void {
  if (!(error instanceof RejectedError)) throw error;
}

export const documentActions: readonly Action[] = [
  writing(3, signUp),
  writing(1.5, patch),
  onMember(0.5, (_, { db }) => db.indexes.drop(floorIndex).catch(unlessBarred)),
  onMember(1, async (simulation, { name, db }) => {
    const users = await db.collection<{ floor: number }, { floor: number }, 'floor'>('user', {
      indexes: { floor: 'floor' },
    });
    const view = simulation.random.chance(0.5) ? users : users.committed;
    // Both reads start in one turn of the event loop, so they see the same view.
    const [all, found] = await Promise.all([view.query(), view.query({ index: 'floor', gte: 2 })]);
    const expected = all.items
      .filter(({ value }) => value.floor >= 2)
      .sort((a, b) => a.value.floor - b.value.floor);
    demand(
      JSON.stringify(found.items) === JSON.stringify(expected),
      () =>
        `an index on ${name} gives ${JSON.stringify(found.items)}, not ${JSON.stringify(expected)}`,
    );
    if (expected.length > 1) simulation.mark('index queried');
  }),
];
