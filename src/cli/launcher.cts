#!/usr/bin/env node
// The `quorate` command: main.ts as scripts/bundle.mjs has packed it. Finding and compiling a hundred
// modules would take several times as long as a `get` does.
const { readFileSync, writeFileSync } = require('node:fs') as typeof import('node:fs');
const { join } = require('node:path') as typeof import('node:path');
const { Script } = require('node:vm') as typeof import('node:vm');

const bundle = join(__dirname, 'bundle.cjs');
const cache = join(__dirname, `bundle-${process.version}-${process.arch}.cache`);

function readCache(): Buffer | undefined {
  try {
    return readFileSync(cache);
  } catch {
    // It was built with another Node, so the bundle is compiled now.
    return undefined;
  }
}

const script = new Script(`(function(require,__filename){${readFileSync(bundle, 'latin1')}\n})`, {
  filename: bundle,
  cachedData: readCache(),
});
// Only the build sets this. By the end of a command, all that it used has been compiled.
if (process.env.QUORATE_SAVE_CODE)
  process.on('exit', () => writeFileSync(cache, script.createCachedData()));
script.runInThisContext()(require, bundle);
