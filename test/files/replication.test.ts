import { expect, test } from 'vitest';
import { claimKey } from '../../src/files/metadata/rows.ts';
import { ReplicationPolicy } from '../../src/files/replication.ts';
import { chain, final } from '../support/shards.ts';

test('of two members that give up a file, each relying on the other, one keeps it', async () => {
  const { members } = await chain(['hub']);
  const [db] = members;
  const [ada, bob] = ['ada', 'bob'].map((member) => claimKey('content', member));
  await final(db.submit({ then: [ada, bob].map((put) => ({ put, value: 'cache' })) }));
  const release = (self, other) => new ReplicationPolicy({}, { self }).release('content', [other]);
  await final(db.submit(release('ada', bob)));
  await expect(db.submit(release('bob', ada))).rejects.toMatchObject({ code: 'REJECTED' });
  expect([await db.committed.get(ada), await db.committed.get(bob)]).toEqual([undefined, 'cache']);
});
