// Replays the recorded logs through the build on every engine. Each must end as the release did on Node 20.
import { once } from 'node:events';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join, relative, resolve } from 'node:path';
import { json } from 'node:stream/consumers';
import { build, type Plugin } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { useStandIns } from '../../../scripts/browser.mjs';
import { expectSteps, logNames, readLog } from '../../release/logs.ts';
import type { Effects } from '../../release/transcript.ts';
import { main, temporaryDirectory } from '../../support/cli.ts';
import { launchChromium, launchFirefox } from '../browser-support.ts';
import { root, run } from '../shell.ts';

/** For each log, its steps, or the error that ended it. */
type Results = Record<string, Effects[] | string>;
/** Runs engines/main.ts against the server, until the results are in. */
type Engine = (server: URL, results: Promise<Results>) => Promise<unknown>;

const folder = temporaryDirectory();
// That one takes most of a minute, and has nothing that the others lack but its size.
const names = logNames.filter((name) => name !== 'slow-members');

/** Points replay.ts at the build. Node and Bun load that themselves. */
function useBuild(external: boolean): Plugin {
  return {
    name: 'build',
    setup(bundler) {
      bundler.onResolve({ filter: /\/src\/.*\.ts$/ }, ({ path, resolveDir, kind }) => {
        const built = resolve(resolveDir, path)
          .replace(join(root, 'src'), join(root, 'dist'))
          .replace(/ts$/, 'js');
        if (external) return { path: built, external };
        return bundler.resolve(`./${relative(root, built)}`, { resolveDir: root, kind });
      });
    },
  };
}

beforeAll(async () => {
  cpSync(join(import.meta.dirname, 'engines'), folder, { recursive: true });
  await run(folder, ['npm', 'ci', '--ignore-scripts', '--no-bin-links']);
  const entryPoints = [join(import.meta.dirname, 'engines/main.ts')];
  const shared = { entryPoints, bundle: true, format: 'esm', target: 'es2023' } as const;
  await build({ ...shared, outfile: join(folder, 'main.mjs'), plugins: [useBuild(true)] });
  await build({
    ...shared,
    outfile: join(folder, 'page.js'),
    minify: true,
    plugins: [useBuild(false), useStandIns],
  });
}, 300_000);

function served(path: string): [type: string, body: string | Uint8Array] | undefined {
  if (path === '') return ['text/html', '<script type="module" src="page.js"></script>'];
  if (path === 'page.js') return ['text/javascript', readFileSync(join(folder, path))];
  if (path === 'quickjs.wasm')
    return ['application/wasm', readFileSync(join(root, 'dist/browser', path))];
  if (path === 'names') return ['application/json', JSON.stringify(names)];
  const [name = '', part] = path.split('.');
  if (!names.includes(name)) return undefined;
  const { log, packed } = readLog(name);
  return ['application/octet-stream', part === 'json' ? JSON.stringify(log) : packed];
}

async function resultsOf(engine: Engine): Promise<Results> {
  const server = createServer();
  const results = new Promise<Results>((resolve) => {
    server.on('request', async (request, response) => {
      if (request.url === '/results') resolve((await json(request)) as Results);
      const [type, body] = served(request.url?.slice(1) ?? '') ?? ['text/plain', ''];
      response.writeHead(200, { 'content-type': type, connection: 'close' }).end(body);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    await engine(new URL(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`), results);
    return await results;
  } finally {
    server.close().closeAllConnections();
  }
}

const programOf = (name: string, program: string): string =>
  join(folder, `node_modules/${name}-${process.platform}-${process.arch}/bin`, program);

function runtime(name: string, program: string): Engine {
  // Nothing may depend on where a replica is, either.
  const place = { TZ: 'Pacific/Chatham', LC_ALL: 'tr_TR.UTF-8', DO_NOT_TRACK: '1' };
  return (server) => run(folder, [programOf(name, program), 'main.mjs', server.href], place);
}

const engines: Record<string, Engine> = {
  'Node 20': runtime('node20', 'node'),
  'Node 22': runtime('node22', 'node'),
  'Node 24': runtime('node24', 'node'),
  Bun: runtime('bun', 'bun'),
  async Chromium(server, results) {
    const browser = await launchChromium();
    try {
      const page = await browser.newPage();
      const failure = page.waitForEvent('pageerror', { timeout: 0 });
      await Promise.race([
        failure.then((error) => Promise.reject(error)),
        page.goto(server.href, { waitUntil: 'commit' }).then(() => results),
      ]);
    } finally {
      await browser.close();
    }
  },
  async Firefox(server, results) {
    const browser = launchFirefox(server, temporaryDirectory());
    const ended = once(browser, 'exit');
    const timer = setTimeout(() => browser.kill(), 540_000);
    const isDone = await Promise.race([results.then(() => true), ended.then(() => false)]);
    clearTimeout(timer);
    browser.kill();
    await ended;
    if (!isDone) throw new Error('Firefox ended, or ran out of time, before it had reported.');
  },
};

describe.each(Object.entries(engines))('%s', (_, engine) => {
  let results: Results;
  beforeAll(async () => {
    results = await resultsOf(engine);
  }, 600_000);

  test.each(names)('replays the log %s', (name) => {
    const steps = results[name];
    if (typeof steps === 'string') expect.fail(steps);
    expectSteps(steps ?? [], readLog(name).log);
  });
});

test('on Node 24, a transaction and an import keep the names that a user gives', async () => {
  const documents = ['\\', '"', '\n'].map((name, n) => ({ n, [name]: 1 }));
  const lines = documents.map((document) => JSON.stringify(document));
  const puts = documents.map((value) => ({ put: `tx/${value.n}`, value }));
  writeFileSync(join(folder, 'rows.jsonl'), lines.join('\n'));
  writeFileSync(join(folder, 'tx.json'), JSON.stringify({ then: puts }));
  const quorate = (...args: string[]): Promise<string> =>
    run(folder, [programOf('node24', 'node'), main, '-C', 'replica', '--json', ...args]);
  await quorate('init', '--name', 'desk');
  await quorate('import', 'rows.jsonl', '--key', 'n');
  await quorate('tx', 'tx.json');
  const listed = (await quorate('list')).match(/(?<="value":)\{.*?\}/g);
  expect(listed).toEqual([...lines, ...lines]);
});
