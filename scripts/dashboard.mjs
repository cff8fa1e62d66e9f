// Packs the dashboard's page into dist/dashboard/, where src/dashboard/assets.ts finds it.
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const source = join(root, 'src/dashboard/page');
const folder = join(root, 'dist/dashboard');

const { metafile } = await build({
  absWorkingDir: root,
  entryPoints: [join(source, 'main.tsx')],
  outfile: join(folder, 'page.js'),
  tsconfig: join(source, 'tsconfig.json'),
  bundle: true,
  format: 'esm',
  target: 'es2022',
  minify: true,
  metafile: true,
  banner: { js: '/*! The licences of the packages in this file are in licenses.txt. */' },
});

for (const name of ['index.html', 'icon.svg']) copyFileSync(join(source, name), join(folder, name));

const packageFolders = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/[^/]+/.exec(path) ?? []),
);
const notices = [...packageFolders].sort().map((path) => {
  const { name, license } = JSON.parse(readFileSync(join(root, path, 'package.json'), 'utf8'));
  const file = readdirSync(join(root, path)).find((entry) => /^licen[cs]e/i.test(entry));
  return `${name} (${license})\n\n${file ? readFileSync(join(root, path, file), 'utf8') : ''}`;
});
writeFileSync(join(folder, 'licenses.txt'), notices.join('\n\n'));
