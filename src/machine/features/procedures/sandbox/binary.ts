import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';

export const cure =
  'Install quickjs-wasi 3.7.1 beside Quorate, run Node with WebAssembly on, and start again.';

export function readEngine(): Promise<Uint8Array> {
  return readFile(createRequire(import.meta.url).resolve('quickjs-wasi/quickjs.wasm'));
}
