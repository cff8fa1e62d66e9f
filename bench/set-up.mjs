// Installs the npm peers if they are missing, and compiles the benchmark into bench/dist/.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const here = fileURLToPath(new URL('.', import.meta.url));
const manifestIn = (directory) => JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8'));

function isInstalled([name, version]) {
  const directory = join(here, 'node_modules', name);
  return existsSync(join(directory, 'package.json')) && manifestIn(directory).version === version;
}

function run(command, args, options) {
  const { status } = spawnSync(command, args, { cwd: here, stdio: 'inherit', ...options });
  if (status !== 0) process.exit(status ?? 1);
}

if (!Object.entries(manifestIn(here).dependencies).every(isInstalled)) {
  console.error('Installing the peers that Quorate is measured against…');
  // No peer needs its install script: the native ones ship prebuilt.
  run('npm ci --ignore-scripts --no-audit --no-fund', [], { shell: true });
}

const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'));
rmSync(join(here, 'dist'), { recursive: true, force: true });
run(process.execPath, [join(typescript, manifestIn(typescript).bin.tsc)]);
