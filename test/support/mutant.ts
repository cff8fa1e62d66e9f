// Breaks a copy of the built code on purpose, to show that a check would notice.
import { cp, mkdtemp, readFile, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

export interface Mutation {
  /** Under dist/, such as `consensus/rules.js`. */
  file: string;
  /** Must occur exactly once in the built file. */
  find: string | RegExp;
  /** Taken literally. */
  replace: string;
}

/** Hands `use` a mutated copy of dist/, which it may import from or run, and removes it afterwards. */
export async function withMutant<T>(
  mutations: Mutation | Mutation[],
  use: (distDirectory: string) => T | Promise<T>,
) {
  const scratch = await mkdtemp(join(tmpdir(), 'quorate-mutant-'));
  // Under node_modules, so that Vitest leaves the loading to Node.
  const copy = join(scratch, 'node_modules', 'quorate');
  const dist = join(copy, 'dist');
  try {
    await cp(join(root, 'dist'), dist, {
      recursive: true,
      filter: (path) => !path.endsWith('.ts'),
    });
    await cp(join(root, 'package.json'), join(copy, 'package.json'));
    await symlink(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
    for (const mutation of [mutations].flat()) await apply(mutation, dist);
    return await use(dist);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** A module of the copy. Its classes, errors included, are not those of src/. */
export function importFrom<Module>(distDirectory: string, file: string): Promise<Module> {
  return import(pathToFileURL(join(distDirectory, file)).href);
}

async function apply({ file, find, replace }: Mutation, dist: string) {
  const path = join(dist, file);
  const text = await readFile(path, 'utf8');
  const count =
    typeof find === 'string'
      ? text.split(find).length - 1
      : [...text.matchAll(new RegExp(find, `${find.flags.replace('g', '')}g`))].length;
  if (count !== 1) {
    throw new Error(`dist/${file} has ${count} matches for ${find}, not one. Update the mutation.`);
  }
  await writeFile(
    path,
    text.replace(find, () => replace),
  );
}
