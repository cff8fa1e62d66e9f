import { fileURLToPath } from 'node:url';

/** A path in the repository. This file runs from bench/dist/harness/. */
export function inRepository(path: string): string {
  return fileURLToPath(new URL(`../../../${path}`, import.meta.url));
}
