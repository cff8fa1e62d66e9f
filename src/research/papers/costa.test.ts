import { expect, it } from 'vitest';
import { runCosta } from './costa.ts';

it('reaches every match in a small overlay, before half of it dies and once it has healed', async () => {
  const setup = { workers: 48, limitedQueries: 2, unlimitedQueries: 3, checkpoints: [18] };
  const [steady, healing] = await runCosta({ seed: 1 }, setup);
  expect(steady?.rows.map((row) => row[3])).toEqual(['100.0%', '100.0%', '100.0%']);
  expect(healing?.rows[0]?.slice(0, 3)).toEqual(['180', '100.0%', '0']);
});
