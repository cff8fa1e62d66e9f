// Lets `npm start` and `npm test` work on a fresh clone: installs if needed, then builds.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = new URL('..', import.meta.url);
const manifest = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'));
const isInstalled = (name) => existsSync(new URL(`node_modules/${name}/package.json`, root));

if (!Object.keys({ ...manifest.dependencies, ...manifest.devDependencies }).every(isInstalled)) {
  // No dependency needs its install script: the native ones ship prebuilt.
  const { status } = spawnSync('npm ci --include=dev --ignore-scripts', {
    cwd: fileURLToPath(root),
    shell: true,
    stdio: 'inherit',
  });
  if (status !== 0) process.exit(status ?? 1);
}
await import('./build.mjs');
