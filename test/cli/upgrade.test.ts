import { expect, test } from 'vitest';
import { CliReplica, expectFailure } from '../support/cli.ts';

test('a space of edition 1 is checked, upgraded, and then gives codes', {
  tags: 'slow',
}, async () => {
  const desk = new CliReplica();
  await desk.ok('init', '--name', 'desk', '--edition', '1');
  await desk.ok('put', 'seat', 'ann');
  expect((await desk.ok('upgrade', '--check')).json).toMatchObject({
    edition: 2,
    status: 'possible',
  });
  expectFailure(await desk.run('upgrade', '--check', '--wait', '5', '--json'), 2, 'USAGE');
  const mistyped = await desk.run('upgrade', '--leave-behind', 'nobody', '--json');
  expect(mistyped.stderr).toContain('nobody');
  expect((await desk.ok('status')).json).toMatchObject({ edition: 1 });

  for (let times = 0; times < 2; times++)
    expect((await desk.ok('upgrade')).json).toMatchObject({ edition: 2, status: 'committed' });
  expect(await desk.get('seat')).toBe('ann');
  const refused = await desk.run('put', 'seat', 'bob', '--if-absent', '--json');
  expect(refused.json).toMatchObject({ status: 'rejected', code: 'must-be-absent', key: 'seat' });
});
