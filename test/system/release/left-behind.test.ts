// The real release meets a space that has gone on to edition 2 without it.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { CliReplica, main, type Run, temporaryDirectory } from '../../support/cli.ts';
import { buildRelease, type Release } from '../../support/release.ts';

let release: Release;
beforeAll(async () => {
  release = await buildRelease();
}, 600_000);

const onRelease = () => Object.assign(new CliReplica(), { launcher: release.launcher });

/** Carries what `from` has to `to`, and gives the run of `to`. */
type Route = (from: CliReplica, to: CliReplica, folder: string) => Promise<Run>;

const routes: Record<string, Route> = {
  async socket(from, to) {
    const { server, address } = await from.serve();
    return to.run('sync', address).finally(() => server.stop());
  },
  async bundle(from, to, folder) {
    const file = join(folder, `${readdirSync(folder).length}.bundle`);
    await from.ok('bundle', 'write', file);
    return to.run('bundle', 'read', file);
  },
  async mailbox(from, to, folder) {
    await from.run('sync', pathToFileURL(folder).href);
    return to.run('sync', pathToFileURL(folder).href);
  },
};

test.each([
  ['socket', false],
  ['bundle', false],
  ['bundle', true],
  ['mailbox', false],
  ['mailbox', true],
])(
  'by %s (compacted: %s), it is told to update, and then its writes commit',
  async (way, compacts) => {
    const folder = temporaryDirectory();
    const carry = (from: CliReplica, to: CliReplica) => (routes[way] as Route)(from, to, folder);
    const [desk, ship] = [new CliReplica(), onRelease()];
    await desk.ok('init', '--name', 'desk', '--weight', '2', '--edition', '1');
    const { server, address } = await desk.serve();
    await ship.ok('join', (await desk.ok('invite')).json.token, address, '--name', 'ship');
    await server.stop();
    const { id } = (await ship.ok('put', 'seat', 'ship', '--if-absent')).json;
    await ship.ok('add', 'count', '--by', '1');

    await desk.ok('upgrade', '--leave-behind', 'ship', '--wait', '10');
    await desk.ok('put', 'seat', 'desk');
    await desk.ok('add', 'count', '--by', '1');
    if (compacts) await desk.ok('compact');
    const told = await carry(desk, ship);
    expect(told.stdout + told.stderr).toMatch(/Update Quorate on ship|Upgrade (this one|it)/i);
    await ship.ok('add', 'count', '--by', '1');
    expect((await desk.ok('status')).json.leftBehind).toEqual([{ name: 'ship', version: '0.1.0' }]);

    ship.launcher = main;
    for (let lap = 0; lap < 2; lap++)
      for (const [from, to] of [
        [ship, desk],
        [desk, ship],
      ] as const) {
        const run = await carry(from, to);
        expect(run.code, run.stderr).toBe(0);
      }
    for (const member of [desk, ship]) {
      const { edition, pending, alarms, leftBehind } = (await member.ok('status')).json;
      expect({ edition, pending, alarms, leftBehind }).toEqual({
        edition: 2,
        pending: 0,
        alarms: [],
      });
      expect(await member.get('count', '--committed')).toBe(3);
    }
    expect((await ship.ok('rejections')).stdout).toContain(id);
  },
);

test('it is told why it cannot join a new space, and the invitation stays good', async () => {
  const desk = await CliReplica.init('desk');
  const { server, address } = await desk.serve();
  const { token } = (await desk.ok('invite')).json;
  const ship = onRelease();
  const refused = await ship.run('--json', 'join', token, address, '--name', 'ship');
  expect(refused.json.error).toEqual({
    code: 'NEWER_VERSION',
    message: expect.stringMatching(/edition 2.*Update Quorate on that device/),
  });
  expect((await desk.ok('member', 'list')).json).toHaveLength(1);
  ship.launcher = main;
  await ship.ok('join', token, address, '--name', 'ship');
  await server.stop();
});
