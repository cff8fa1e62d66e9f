// Every command's name, options and help. These files load at each start, so they import no code.

import type { CommandFamily, CommandSpec } from './command.ts';
import { carrying } from './specs/carrying.ts';
import { coordination } from './specs/coordination.ts';
import { files } from './specs/files.ts';
import { jobs } from './specs/jobs.ts';
import { maintenance } from './specs/maintenance.ts';
import { members } from './specs/members.ts';
import { planning } from './specs/planning.ts';
import { reading } from './specs/reading.ts';
import { replicas } from './specs/replicas.ts';
import { shards } from './specs/shards.ts';
import { tables } from './specs/tables.ts';
import { tokens } from './specs/tokens.ts';
import { writing } from './specs/writing.ts';

/** The commands, under their headings in the help. */
export const commandSpecs: Record<string, readonly (CommandSpec | CommandFamily)[]> = {
  Replicas: [...replicas, members, tokens],
  Writing: writing,
  Reading: reading,
  'Between tentative and committed': coordination,
  'Without a connection': carrying,
  Shards: shards,
  'Shared files': files,
  'Job pool': jobs,
  Tables: tables,
  'Upkeep and rescue': maintenance,
  Planning: planning,
};
