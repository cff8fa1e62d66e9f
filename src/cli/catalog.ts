// Every command's name, options and help. These files load at each start, so they import no code.
import { care } from './catalog/care.ts';
import { carrying } from './catalog/carrying.ts';
import { coordination } from './catalog/coordination.ts';
import { files } from './catalog/files.ts';
import { jobs } from './catalog/jobs.ts';
import { members } from './catalog/members.ts';
import { planning } from './catalog/planning.ts';
import { reading } from './catalog/reading.ts';
import { replicas } from './catalog/replicas.ts';
import { shards } from './catalog/shards.ts';
import { tables } from './catalog/tables.ts';
import { tokens } from './catalog/tokens.ts';
import { writing } from './catalog/writing.ts';
import type { CommandFamily, CommandSpec } from './command.ts';

/** The commands, under their headings in the help. */
export const catalog: Record<string, readonly (CommandSpec | CommandFamily)[]> = {
  Replicas: [...replicas, members, tokens],
  Writing: writing,
  Reading: reading,
  'Between tentative and committed': coordination,
  'Without a connection': carrying,
  Shards: shards,
  'Shared files': files,
  'Job pool': jobs,
  Tables: tables,
  'Upkeep and rescue': care,
  Planning: planning,
};
