// The shop's own replica. It also serves the page, and invites each browser that asks.
//   npm run example [-- PORT]
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { create } from 'quorate';

const port = Number(process.argv[2] ?? 8080);
const file = (path, type) => ({ body: readFileSync(new URL(path, import.meta.url)), type });
const files = new Map([
  ['/', file('public/index.html', 'text/html')],
  ['/style.css', file('public/style.css', 'text/css')],
  ['/quorate.js', file(import.meta.resolve('quorate/browser'), 'text/javascript')],
  ...['app', 'shop', 'journal', 'offline'].map((name) => [
    `/${name}.js`,
    file(`public/${name}.js`, 'text/javascript'),
  ]),
]);

const directory = mkdtempSync(join(tmpdir(), 'quorate-shop-'));
const db = await create(directory, { name: 'shop' });
const stock = { Kayak: 1, Paddleboard: 3, Wetsuit: 6, 'Dry bag': 12 };
await db.submit({
  then: Object.entries(stock).map(([name, value]) => ({ put: `stock/${name}`, value })),
});
const { space } = await db.status();

async function answer(request, response) {
  const send = (status, type, body) =>
    response.writeHead(status, { 'content-type': `${type}; charset=utf-8` }).end(body);
  const found = files.get(request.url);
  // Another site's page must get nothing, whether by its own name or by one that points here.
  const isOurs = origins.includes(`http://${request.headers.host}`);
  if (!isOurs) send(403, 'text/plain', `Open ${origins[0]}.`);
  else if (found) send(200, found.type, found.body);
  else if (request.url === '/space') send(200, 'text/plain', space);
  else if (request.url !== '/invitation') send(404, 'text/plain', 'There is no such page.');
  else if (!origins.includes(request.headers.origin))
    send(403, 'text/plain', 'Only the page may ask.');
  // A real shop would have its staff log in first.
  else send(200, 'text/plain', await db.invite({ role: 'writer', weight: 0, expiresInMs: 60_000 }));
}

async function stop(exitCode) {
  await db.close();
  rmSync(directory, { recursive: true, force: true });
  process.exit(exitCode);
}

const onRequest = (request, response) => answer(request, response).catch(() => response.destroy());
const { address } = await db.listen({ port, onRequest }).catch((error) => {
  console.error(error.message);
  return stop(1);
});
const origins = ['127.0.0.1', 'localhost'].map((host) => `http://${host}:${new URL(address).port}`);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop(0));

console.log(`Open ${origins[0]} and ${origins[1]}: to a browser, they are two devices.`);
console.log(
  'Work offline in both, hire the last kayak in each, then go online. Ctrl-C ends the shop.',
);
