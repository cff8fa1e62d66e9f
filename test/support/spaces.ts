// Real replicas: directories on disk, and sockets on loopback.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join as joinPath } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import {
  create,
  type Database,
  type ErrorCode,
  join,
  open,
  type Role,
  type Rule,
} from '../../src/index.ts';

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Matches one of Quorate's errors by its code, and by some of its words. */
export const failure = (code: ErrorCode, words = '') => ({
  code,
  message: expect.stringContaining(words),
});

/** The committed keys and values. */
export async function dataOf(db: Database) {
  return Object.fromEntries(
    (await collect(db.committed.list())).map(({ key, value }) => [key, value]),
  );
}

/** The weights in force, by name. */
export async function weightsAt(db: Database) {
  return Object.fromEntries(
    (await db.members.list()).members.map(({ name, weight }) => [name, weight]),
  );
}

/** Makes replicas in a temporary directory, and removes them when the test ends. */
export function workspace() {
  const root = mkdtempSync(joinPath(tmpdir(), 'quorate-test-'));
  const opened: Database[] = [];
  onTestFinished(async () => {
    await Promise.all(opened.map((db) => db.close()));
    rmSync(root, { recursive: true, force: true });
  });
  const keep = (db: Database) => {
    opened.push(db);
    return db;
  };
  const path = (name: string) => joinPath(root, name);

  const self = {
    root,
    path,
    keep,
    create: async (
      name: string,
      options: { rule?: Rule; weight?: number; edition?: number } = {},
    ) => keep(await create(path(name), { name, ...options })),
    open: async (name: string) => keep(await open(path(name))),
    async reopen(db: Database) {
      await db.close();
      return self.open(db.name);
    },
    join: (
      name: string,
      inviter: Database,
      { weight = 1, directory = name, role = 'admin' as Role } = {},
    ) =>
      serving(inviter, async (address) =>
        keep(
          await join(path(directory), await inviter.invite({ weight, role }), address, { name }),
        ),
      ),
    /** Members that are all voters, with nothing pending and no connection left. */
    async space<const Names extends string[]>(names: Names, rule?: Rule) {
      const [founder, ...others] = names as string[];
      const members = [await self.create(founder as string, { rule })];
      for (const name of others) {
        members.push(await self.join(name, members[0] as Database));
        await settle(...members);
      }
      return members as { [Index in keyof Names]: Database };
    },
  };
  return self;
}

export async function serving<T>(db: Database, use: (address: string) => Promise<T>) {
  const server = await db.listen({ port: 0 });
  try {
    return await use(server.address);
  } finally {
    await server.close();
  }
}

export const sync = (caller: Database, called: Database) =>
  serving(called, (address) => caller.sync(address));

/** Syncs round a ring until nothing is pending and all stand at one slot. */
export async function settle(...members: Database[]) {
  for (let lap = 0; lap < 10; lap++) {
    const statuses = await Promise.all(members.map((db) => db.status()));
    if (statuses.every(({ pending, slot }) => pending === 0 && slot === statuses[0]?.slot)) return;
    for (const [index, db] of members.entries())
      await sync(db, members[(index + 1) % members.length] as Database);
  }
  throw new Error('The members did not settle.');
}
