// Packs the command line into one file, and has V8 compile the common commands ahead of time.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { licensesOf } from './licenses.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));
const folder = join(root, 'dist/cli');
/** What every command loads. The other packages stay in node_modules, and load on first use. */
const packed = ['bloomfilter', 'classic-level', 'commander', 'compact-encoding', 'sorted-btree'];

const choosePackages = {
  name: 'packages',
  setup({ onResolve }) {
    // It finds the native library by its own place.
    onResolve({ filter: /^\.\/binding$/ }, () => ({
      path: 'classic-level/binding.js',
      external: true,
    }));
    onResolve({ filter: /^[\w@]/ }, ({ path, importer, kind }) => {
      const isOurs = importer.startsWith(join(root, 'dist'));
      return kind !== 'entry-point' && isOurs && !packed.includes(path) ? { external: true } : null;
    });
  },
};

const { metafile, outputFiles } = await build({
  absWorkingDir: root,
  entryPoints: [join(folder, 'main.js')],
  outfile: join(folder, 'bundle.cjs'),
  bundle: true,
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  minifyWhitespace: true,
  lineLimit: 200,
  legalComments: 'none',
  metafile: true,
  write: false,
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: `'use strict';const bundleUrl=require('node:url').pathToFileURL(__filename);` },
  supported: { 'dynamic-import': false, hashbang: false },
  plugins: [choosePackages],
});

// The launcher reads it as Latin-1, which is quickest. esbuild escapes all but regular expressions.
const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
writeFileSync(outputFiles[0].path, outputFiles[0].text.replace(/[\x80-\uffff]/g, escaped));

writeFileSync(join(folder, 'bundle-licenses.txt'), licensesOf(metafile, root));

// Each run adds to what the one before has saved. If one fails, commands only start more slowly.
const scratch = mkdtempSync(join(tmpdir(), 'quorate-build-'));
for (const words of ['init --name first', 'put key 1', 'status', 'list', 'get key']) {
  spawnSync(process.execPath, [join(folder, 'launcher.cjs'), '-C', scratch, ...words.split(' ')], {
    env: { ...process.env, QUORATE_SAVE_CODE: '1' },
    stdio: 'ignore',
  });
}
rmSync(scratch, { recursive: true, force: true });
