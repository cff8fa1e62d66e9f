import { bank } from './bank.ts';
import { batches } from './batches.ts';
import { command } from './command.ts';
import { finality } from './finality.ts';
import { http } from './http.ts';
import { idle } from './idle.ts';
import { join } from './join.ts';
import { latency } from './latency.ts';
import { overload } from './overload.ts';
import { query } from './query.ts';
import { reads } from './reads.ts';
import { down, slow, spread } from './replicas.ts';
import { scale } from './scale.ts';
import type { Workload } from './workload.ts';
import { writes } from './writes.ts';
import { ycsb } from './ycsb.ts';

/** In the order in which they run and are shown. */
export const workloads: readonly Workload[] = [
  writes,
  spread,
  down,
  slow,
  batches,
  latency,
  http,
  ycsb,
  bank,
  finality,
  join,
  reads,
  query,
  scale,
  command,
  idle,
  overload,
];
