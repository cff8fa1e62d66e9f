// Seeded fuzzing of every decoder. For a longer run on other inputs:
//   QUORATE_FUZZ_SEED=7 QUORATE_FUZZ_SCALE=30 npx vitest run test/fuzz.test.ts
import './fuzz/state.ts';
import './fuzz/blocks.ts';
import './fuzz/wire.ts';
import './fuzz/parcels.ts';
import './fuzz/files.ts';
import './fuzz/stored.ts';
import './fuzz/snapshots.ts';
import './fuzz/command-line.ts';
import './fuzz/tables.ts';
import './fuzz/traces.ts';
