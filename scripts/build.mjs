// Compiles src/ into dist/, and packs the browser's module, the dashboard and the command line.
import { spawnSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const require = createRequire(import.meta.url);
const manifest = require.resolve('typescript/package.json');
const compiler = join(dirname(manifest), require(manifest).bin.tsc);

// The compiler leaves behind the output of sources that are gone.
rmSync(join(root, 'dist'), { recursive: true, force: true });
for (const project of ['tsconfig.json', 'tsconfig.browser.json']) {
  const options = { cwd: root, stdio: 'inherit' };
  const { status } = spawnSync(process.execPath, [compiler, '-p', project], options);
  if (status !== 0) process.exit(status ?? 1);
}
await (await import('./browser.mjs')).packBrowser();
await import('./dashboard.mjs');
await import('./bundle.mjs');
chmodSync(join(root, 'dist/cli/launcher.cjs'), 0o755);
