// Fails if an import in src/ breaks the rules of docs/layers.md. `npm run lint` runs it.
import { readFileSync } from 'node:fs';
import { readImports } from './imports.mjs';
import { breachesOf, circlesIn, parseRules } from './rules.mjs';

const imports = readImports('src');
const rules = parseRules(readFileSync('docs/layers.md', 'utf8'));
const problems = [...breachesOf(rules, imports), ...circlesIn(imports)];
if (problems.length > 0) {
  console.error([...problems, 'The rules are in docs/layers.md.'].join('\n'));
  process.exitCode = 1;
}
