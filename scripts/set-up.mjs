// Lets `npm start`, `npm test` and `npm pack` work on a fresh clone: installs if needed, then builds.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = new URL('..', import.meta.url);
const manifest = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'));
const isInstalled = (name) => existsSync(new URL(`node_modules/${name}/package.json`, root));

if (!Object.keys({ ...manifest.dependencies, ...manifest.devDependencies }).every(isInstalled)) {
  console.error('Installing the dependencies, with the tools that build Quorate…');
  // No dependency needs its install script: the native ones ship prebuilt.
  // The last two flags undo what an outer `npm install -g` or `npm pack --dry-run` hands down.
  const install = 'npm ci --include=dev --ignore-scripts --no-global --no-dry-run';
  const { status } = spawnSync(install, {
    cwd: fileURLToPath(root),
    shell: true,
    // Standard output belongs to the outer command, such as `npm pack --json`.
    stdio: ['inherit', process.stderr, 'inherit'],
  });
  if (status !== 0) process.exit(status ?? 1);
}
await import('./build.mjs');
