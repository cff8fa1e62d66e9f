// Seeded fuzzing of every decoder. For a longer run on other inputs:
//   QUORATE_FUZZ_SEED=7 QUORATE_FUZZ_SCALE=30 npx vitest run test/fuzz/fuzz.test.ts
import './state.ts';
import './blocks.ts';
import './wire.ts';
import './parcels.ts';
import './files.ts';
import './stored.ts';
import './snapshots.ts';
import './command-line.ts';
import './tables.ts';
import './traces.ts';
