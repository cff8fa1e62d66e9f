// Disk and memory over a long life, and after a long absence. docs/benchmarks.md has the figures.
import { UsageError } from '../harness/failure.ts';
import { commandLine, parseFlags, select } from '../harness/flags.ts';
import { runProgram } from '../harness/program.ts';
import { demandRealDisk } from '../harness/scratch.ts';
import { demandMarkers, writePart } from '../report/docs.ts';
import { describeMachine } from '../report/machine.ts';
import { table } from '../report/table.ts';
import { meet } from './meet.ts';
import { overwrite } from './overwrite.ts';

const usage = `Usage: npm run bench:upkeep -- [flags]

  --only NAME,…  overwrite, meet
  --scale X      multiply every count by X; 0.1 makes a quick run
  --write-docs   put the tables that were run into docs/benchmarks.md`;

await runProgram(async () => {
  const flags = parseFlags(
    { only: { type: 'string' }, scale: { type: 'string' }, 'write-docs': { type: 'boolean' } },
    usage,
  );
  const scale = Number(flags.scale ?? 1);
  if (!(scale > 0 && scale <= 100))
    throw new UsageError(`--scale takes a number above 0 and up to 100, not "${flags.scale}".`);
  const parts = select([overwrite, meet], flags.only);
  demandRealDisk();
  if (flags['write-docs']) for (const { name } of parts) demandMarkers(name);
  const origin = `\`${commandLine('bench:upkeep')}\` on ${describeMachine()}.`;

  for (const { name, title, measure } of parts) {
    const { header, lines, remark } = await measure((count) => Math.ceil(count * scale));
    const format = (isAligned: boolean): string =>
      [table(header, lines, isAligned), remark, origin].filter(Boolean).join('\n\n');
    console.log(`${title}\n\n${format(true)}\n`);
    if (flags['write-docs']) writePart(name, format(false));
  }
});
