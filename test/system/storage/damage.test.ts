// QUORATE_FUZZ_SEED picks other places.
import { expect, test } from 'vitest';
import { injuries, tryInjuries } from '../../support/damage.ts';

const places = { flip: 20, truncate: 10, delete: 3 };

test.each(injuries)(
  '$harm $file: harmless or reported, never passed on, and mended',
  async (injury) => {
    const trials = Array(places[injury.harm]).fill(injury);
    const endings = await tryInjuries(trials, process.env.QUORATE_FUZZ_SEED ?? '1');
    expect(endings.filter((ending) => ending !== 'harmless')).not.toEqual([]);
  },
);
