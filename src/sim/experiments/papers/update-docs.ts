// Reruns experiments and rewrites their tables in docs/experiments.md.
// Usage: node dist/sim/experiments/papers/update-docs.js HOSPITAL_TRACE [EXPERIMENT…]
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { experiments } from './experiments.ts';

const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));
const page = pathOf('../../../../docs/experiments.md');
const chart = pathOf('../../../../docs/hospital.svg');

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

const [trace, ...chosen] = process.argv.slice(2);
if (trace === undefined) throw new Error('Give the path of hospital-contacts.dat.');
const all = ['chart', 'hospital', ...Object.keys(experiments)];
for (const name of chosen.length > 0 ? chosen : all) {
  const startMs = performance.now();
  if (name === 'chart') simulate('--trace', trace, '--voters', '5', '--compare', '--chart', chart);
  else {
    const data = name === 'hospital' ? ['--trace', trace] : [];
    replaceSection(name, simulate('--experiment', name, ...data));
  }
  console.log(`${name}: ${Math.round((performance.now() - startMs) / 1000)} s`);
}
