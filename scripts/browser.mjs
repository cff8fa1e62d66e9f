// Packs `quorate/browser` into one module, which needs no bundler and no polyfill.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { licensesOf } from './licenses.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));
const built = (path) => join(root, 'dist', path);
const platform = (name) => built(`browser/platform/${name}.js`);

const standIns = new Map([
  [built('base/bytes.js'), platform('bytes')],
  [built('base/compression.js'), platform('compression')],
  [built('base/crypto.js'), platform('crypto')],
  [built('base/environment.js'), platform('environment')],
  [built('machine/features/procedures/sandbox/binary.js'), platform('engine')],
  [built('sync/socket.js'), platform('socket')],
  [built('replica/invitations.js'), platform('absent')],
  [built('services/bounds/session-guarantees.js'), platform('absent')],
  [built('services/bounds/subscriptions.js'), platform('absent')],
  [built('consensus/quorum/spec.js'), platform('absent')],
  [built('consensus/quorum/intersection.js'), platform('absent')],
  [built('sync/on-demand.js'), platform('absent')],
  [built('sync/sightings.js'), platform('absent')],
  [built('sync/partners/gossip.js'), platform('absent')],
  [built('sync/partners/wards.js'), platform('absent')],
  ['b4a', platform('buffers')],
  ['compact-encoding', platform('integers')],
  ['node:events', platform('absent')],
  ['sodium-universal', platform('sodium')],
]);

export const useStandIns = {
  name: 'stand-ins',
  setup({ onResolve }) {
    onResolve({ filter: /./ }, ({ path, resolveDir }) => {
      const standIn = standIns.get(path.startsWith('.') ? resolve(resolveDir, path) : path);
      return standIn ? { path: standIn } : null;
    });
  },
};

const banner =
  '/*! Quorate. The licences of what is packed with it are in quorate-licenses.txt. */';

/**
 * Renames the variables again. Rolldown reuses short names more than esbuild does, which saves 5 KB
 * gzipped. It needs Node 20.19, so on an older one the module stays as esbuild left it.
 */
async function shrink(file) {
  const library = await import('rolldown').catch(() => undefined);
  if (library === undefined) return;
  const load = () => ({
    code: readFileSync(file, 'utf8'),
    map: readFileSync(`${file}.map`, 'utf8'),
  });
  await library.build({
    input: file,
    plugins: [{ name: 'with-source-map', load }],
    output: {
      file,
      minify: { compress: false, codegen: { removeWhitespace: true, asciiOnly: true } },
      comments: false,
      postBanner: banner,
      sourcemap: true,
      sourcemapExcludeSources: true,
    },
  });
}

export async function packBrowser() {
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: [built('browser/index.js')],
    outfile: built('browser/quorate.js'),
    bundle: true,
    platform: 'browser',
    target: 'es2023',
    format: 'esm',
    minify: true,
    sourcemap: 'linked',
    sourcesContent: false,
    legalComments: 'none',
    banner: { js: banner },
    metafile: true,
    plugins: [useStandIns],
  });
  await shrink(built('browser/quorate.js'));
  const engine = 'node_modules/quickjs-wasi/quickjs.wasm';
  copyFileSync(join(root, engine), built('browser/quickjs.wasm'));
  const inputs = { ...metafile.inputs, [engine]: {} };
  writeFileSync(built('browser/quorate-licenses.txt'), licensesOf({ inputs }, root));
}
