import { execFileSync } from 'node:child_process';
import { pathToFileURL } from 'node:url';

export interface Exported {
  /** Unless it is a function. */
  readonly value?: unknown;
  /** Of an instance, if it is a class of errors. */
  readonly error?: { readonly name: string; readonly code?: string };
}

const script = `
  const describe = ([name, value]) => {
    const error = value.prototype instanceof Error ? new value('', '') : undefined;
    return [name, { value, error: error && { name: error.name, code: error.code } }];
  };
  const modules = await Promise.all(process.argv.slice(1).map((url) => import(url)));
  console.log(JSON.stringify(modules.map((all) => Object.fromEntries(Object.entries(all).map(describe)))));`;

/** Loads modules in a process of their own: the test runner would take seconds to transform the build. */
export function exportsOf(...files: string[]): Record<string, Exported>[] {
  const urls = files.map((file) => pathToFileURL(file).href);
  const args = ['--input-type=module', '--eval', script, ...urls];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));
}
