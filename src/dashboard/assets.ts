// The dashboard's files, as scripts/dashboard.mjs built them.
import { readFileSync } from 'node:fs';

/** A fixed list, so that no part of a request ever becomes part of a path. */
const files = new Map([
  ['/', { name: 'index.html', type: 'text/html' }],
  ['/dashboard/page.js', { name: 'page.js', type: 'text/javascript' }],
  ['/dashboard/page.css', { name: 'page.css', type: 'text/css' }],
  ['/dashboard/icon.svg', { name: 'icon.svg', type: 'image/svg+xml' }],
  ['/dashboard/licenses.txt', { name: 'licenses.txt', type: 'text/plain' }],
]);

const bodies = new Map<string, string>();

/** The file to serve at `path`, if there is one. None holds any data, so none needs a token. */
export function dashboardAsset(path: string): { type: string; body: string } | undefined {
  const file = files.get(path);
  if (file === undefined) return undefined;
  // The same folder from src/dashboard/, dist/dashboard/ and dist/cli/bundle.cjs.
  const folder = new URL('../../dist/dashboard/', import.meta.url);
  const body = bodies.get(path) ?? readFileSync(new URL(file.name, folder), 'utf8');
  bodies.set(path, body);
  return { type: `${file.type}; charset=utf-8`, body };
}
