// Reruns experiments and rewrites their tables in docs/experiments.md.
// Usage: node dist/research/papers/update-docs.js DATA_FOLDER [EXPERIMENT…]
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { experiments } from './experiments.ts';

const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));
const page = pathOf('../../../docs/experiments.md');
const chart = pathOf('../../../docs/hospital.svg');

function simulate(...args: string[]): string {
  return execFileSync(process.execPath, [pathOf('../../../cli/main.js'), 'sim', ...args], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
}

function replaceSection(name: string, content: string): void {
  const section = new RegExp(`(?<=<!-- ${name} -->\n)[^]*?(?=<!-- end -->)`);
  const text = readFileSync(page, 'utf8');
  if (!section.test(text)) throw new Error(`${page} has no section for ${name}.`);
  writeFileSync(
    page,
    text.replace(section, () => `\n${content}\n`),
  );
}

const [folder, ...chosen] = process.argv.slice(2);
const files = { hospital: 'hospital-contacts.dat', jackson: 'NASA-iPSC-1993-3.1-cln.swf.gz' };
if (folder === undefined)
  throw new Error(`Give the folder that holds ${Object.values(files).join(' and ')}.`);
const trace = join(folder, files.hospital);
const all = ['chart', ...Object.keys(files), ...Object.keys(experiments)];
for (const name of chosen.length > 0 ? chosen : all) {
  const startMs = performance.now();
  if (name === 'chart') simulate('--trace', trace, '--voters', '5', '--compare', '--chart', chart);
  else {
    const data =
      name === 'hospital' || name === 'jackson' ? ['--trace', join(folder, files[name])] : [];
    replaceSection(name, simulate('--experiment', name, ...data));
  }
  console.log(`${name}: ${Math.round((performance.now() - startMs) / 1000)} s`);
}
