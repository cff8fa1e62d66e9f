// Builds the release from git, for the system tests that run it beside the current code.
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { root, run } from '../system/shell.ts';

const commit = '733e98c67db3e1b831881757d23efd5d88feaae8';

export interface Release {
  /** The built package. */
  readonly root: string;
  /** Its `quorate` command, for `CliReplica` and `Run`. */
  readonly launcher: string;
  /** The URL of an entry point, such as `quorate/files`, for a process to import. */
  entry(name: string): string;
}

type Packages = Record<string, { version?: string; integrity?: string }>;

/** Whether this checkout has every package that the release locks, at the same version. */
async function canShareModules(): Promise<boolean> {
  const lock = await run(root, ['git', 'show', `${commit}:package-lock.json`]).catch((cause) => {
    throw new Error('This clone lacks the release. Run `git fetch --unshallow`.', { cause });
  });
  const wanted: Packages = JSON.parse(lock).packages;
  const held: Packages = JSON.parse(readFileSync(join(root, 'package-lock.json'), 'utf8')).packages;
  return Object.entries(wanted).every(
    ([path, { version, integrity }]) =>
      path === '' || (held[path]?.version === version && held[path]?.integrity === integrity),
  );
}

async function buildIn(folder: string, modules: string | undefined): Promise<void> {
  const archive = join(folder, 'source.tar');
  await run(root, ['git', 'archive', '--output', archive, commit]);
  await run(folder, ['tar', '-xf', archive]);
  rmSync(archive);
  if (modules) symlinkSync(modules, join(folder, 'node_modules'));
  else await run(folder, ['npm', 'ci', '--include=dev', '--ignore-scripts']);
  await run(folder, [process.execPath, 'scripts/build.mjs']);
}

/** The build is kept in the temporary directory, for later runs. */
export async function buildRelease(): Promise<Release> {
  const modules = (await canShareModules()) ? realpathSync(join(root, 'node_modules')) : undefined;
  const key = createHash('sha256').update([commit, modules, userInfo().uid].join()).digest('hex');
  const home = join(tmpdir(), `quorate-release-${key.slice(0, 12)}`);
  if (!existsSync(home)) {
    // Renamed once it is whole, as another test file may be building it too.
    const draft = mkdtempSync(`${home}-`);
    try {
      await buildIn(draft, modules);
      if (!existsSync(home)) renameSync(draft, home);
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
  }
  const { resolve } = createRequire(join(home, 'package.json'));
  return {
    root: home,
    launcher: join(home, 'dist/cli/launcher.cjs'),
    entry: (name) => pathToFileURL(resolve(name)).href,
  };
}
