// Runs npm and git as a user would, away from the working tree, whose dist/ a build would replace.
import { execFile } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** What the npm, vitest or git hook that started these tests has added for itself. */
const inherited =
  /^(npm_(package|lifecycle)_|npm_config_local_prefix$|INIT_CWD$|NODE_ENV$|VITEST|GIT_(DIR|INDEX_FILE|WORK_TREE)$)/;

const userEnvironment = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name))),
  PATH: process.env.PATH?.split(delimiter)
    .filter((directory) => !directory.endsWith(join('node_modules', '.bin')))
    .join(delimiter),
  // Any attempt to compile native code fails.
  CC: 'false',
  CXX: 'false',
  npm_config_prefer_offline: 'true',
};

/** Resolves to standard output. Rejects, with all the output, unless the exit code is 0. */
export async function run(
  cwd: string,
  [program, ...args]: [string, ...string[]],
  env: Record<string, string> = {},
): Promise<string> {
  const options = { cwd, env: { ...userEnvironment, ...env }, timeout: 540_000 };
  const { stdout } = await promisify(execFile)(program, args, options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

/** Makes `directory` what a fresh clone would be if the working tree were committed now. */
export async function cloneWorkingTree(directory: string): Promise<void> {
  const listing = await run(root, ['git', 'ls-files', '-z', '-co', '--exclude-standard']);
  for (const file of listing.split('\0').filter(Boolean)) {
    if (existsSync(join(root, file))) cpSync(join(root, file), join(directory, file));
  }
  const author = ['-c', 'user.name=Test', '-c', 'user.email=test@example.invalid'];
  await run(directory, ['git', 'init']);
  await run(directory, ['git', 'add', '.']);
  await run(directory, ['git', ...author, 'commit', '--no-gpg-sign', '-m', 'Snapshot']);
}
