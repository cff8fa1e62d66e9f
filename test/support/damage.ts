// Spoils LevelDB's files, and holds a replica to its word: right answers, or a DAMAGED error.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import {
  DamagedError,
  type Database,
  type RepairOptions,
  repair,
  restore,
} from '../../src/index.ts';
import { Random } from '../../src/sim/world/random.ts';
import { collect, dataOf, serving, settle, sync, workspace } from './spaces.ts';

type Workspace = ReturnType<typeof workspace>;

/** Each gives what is left of a file. */
const harms = {
  flip(bytes: Buffer, random: Random) {
    // A table's filter and index lie at its end.
    const index = random.integer(
      random.chance(0.3) ? Math.floor(bytes.length * 0.95) : 0,
      bytes.length - 1,
    );
    return bytes.with(index, Number(bytes[index]) ^ random.integer(1, 255));
  },
  truncate: (bytes: Buffer, random: Random) =>
    bytes.subarray(0, random.integer(0, bytes.length - 1)),
  delete: () => undefined,
};

export const injuries = ['.ldb', '.log', 'MANIFEST', 'CURRENT'].flatMap((file) =>
  (Object.keys(harms) as (keyof typeof harms)[]).map((harm) => ({ file, harm })),
);

const names = ['peer', 'victim'];
const keys = Array.from({ length: 150 }, (_, index) => `key/${index}`);

/** The victim has two tables and a log, each overwriting the last, and a write that the peer lacks. */
async function prepare(here: Workspace) {
  const peer = await here.create('peer', { weight: 2 });
  let victim = await here.join('victim', peer);
  for (const round of [1, 2, 3]) {
    victim = await here.reopen(victim);
    const some = keys.filter((_, index) => index % round === 0);
    await peer.submit({
      then: some.map((put) => ({ put, value: `${put} in round ${round} `.repeat(4) })),
    });
    await settle(victim, peer);
  }
  const data = await dataOf(peer);
  await victim.put('pending', 1);
  await Promise.all([peer.close(), victim.close()]);
  for (const name of names)
    cpSync(here.path(name), here.path(`sound-${name}`), { recursive: true });
  return data;
}

/** In place, so that neither becomes a copy. */
function reset(here: Workspace) {
  for (const name of names) {
    for (const entry of readdirSync(here.path(name)))
      if (entry.startsWith('store')) rmSync(here.path(`${name}/${entry}`), { recursive: true });
    for (const entry of ['store', 'identity.json'])
      cpSync(here.path(`sound-${name}/${entry}`), here.path(`${name}/${entry}`), {
        recursive: true,
      });
  }
  for (const name of ['backup', 'restored'])
    rmSync(here.path(name), { recursive: true, force: true });
}

/** Whether any use of the victim reported damage. Whatever did not must have been right. */
async function examine(here: Workspace, peer: Database, data: Record<string, unknown>) {
  let isNoticed = false;
  const attempt = <T>(work: () => Promise<T>) =>
    work().catch((error) => {
      if (!(error instanceof DamagedError)) throw error;
      isNoticed = true;
    });
  const victim = await attempt(() => here.open('victim'));
  if (!victim) return true;
  const all = { ...data, pending: 1 };
  for (const [key, value] of Object.entries(all))
    await attempt(async () => expect(await victim.get(key)).toBe(value));
  await attempt(async () => expect(await dataOf(victim)).toEqual(data));
  for (const reverse of [false, true]) {
    await attempt(async () => {
      const listed = await collect(victim.committed.list({ reverse, limit: 60 }));
      expect(listed.map(({ key }) => key)).toEqual(
        (reverse ? keys.toSorted().reverse() : keys.toSorted()).slice(0, 60),
      );
    });
  }
  const { ok } = await victim.verify();
  if (isNoticed) expect(ok).toBe(false);

  await attempt(() => victim.backup(here.path('backup')));
  if (existsSync(here.path('backup'))) {
    const restored = here.keep(
      await restore(here.path('restored'), here.path('backup'), { name: 'restored' }),
    );
    expect([
      await dataOf(restored),
      await restored.get('pending'),
      (await restored.verify()).problems,
    ]).toEqual([data, 1, []]);
    await restored.close();
  }
  await attempt(() => sync(victim, peer));
  expect([data, all]).toContainEqual(await dataOf(peer));
  expect((await peer.verify()).problems).toEqual([]);
  await victim.close();
  return isNoticed || !ok;
}

/** Gives only as much as the error messages ask for. */
async function mend(here: Workspace, peer: Database) {
  const repairWith = (options?: RepairOptions) =>
    serving(peer, (address) => repair(here.path('victim'), address, options));
  return repairWith().catch(async ({ message }) => {
    expect(message).toMatch(/new name|token/);
    return repairWith({
      name: 'mended',
      token: message.includes('token') ? await peer.invite() : undefined,
    });
  });
}

/** Returns how the trials ended. */
export async function tryInjuries(trials: typeof injuries, seed: string) {
  const here = workspace();
  const data = await prepare(here);
  const endings: ('harmless' | 'mended' | 'renamed')[] = [];
  for (const [index, { file, harm }] of trials.entries()) {
    const random = new Random(`${seed} ${index}`);
    reset(here);
    const name = random.pick(
      readdirSync(here.path('victim/store')).filter((entry) => entry.includes(file)),
    );
    const path = here.path(`victim/store/${name}`);
    const left = harms[harm](readFileSync(path), random);
    left ? writeFileSync(path, left) : rmSync(path);
    const peer = await here.open('peer');
    try {
      if (!(await examine(here, peer, data))) {
        endings.push('harmless');
        continue;
      }
      const { formerName } = await mend(here, peer);
      const mended = await here.open('victim');
      await settle(mended, peer);
      // Its only copy is in the log, and a replica that may have lost a part of that gives up its name.
      const pending = file === '.log' && formerName ? await peer.get('pending') : 1;
      expect(await dataOf(mended)).toEqual({ ...data, pending });
      expect((await mended.verify()).problems).toEqual([]);
      await mended.close();
      endings.push(formerName === undefined ? 'mended' : 'renamed');
    } catch (cause) {
      throw new Error(`Trial ${index} failed: ${harm} ${name}.`, { cause });
    } finally {
      await peer.close();
    }
  }
  return endings;
}
