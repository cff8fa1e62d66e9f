// Runs in each engine: fetches the logs from the test's server, and posts what it made of them.
import { replayInSteps } from '../../../release/replay.ts';
import { splitBlocks } from '../../../release/transcript.ts';

const server: string = globalThis.location?.href ?? process.argv[2];
const get = (path: string): Promise<Response> => fetch(new URL(path, server));

const results: Record<string, unknown> = {};
for (const name of await (await get('names')).json()) {
  const log = await (await get(`${name}.json`)).json();
  const packed = new Uint8Array(await (await get(`${name}.blocks`)).arrayBuffer());
  results[name] = await replayInSteps(log, splitBlocks(packed)).catch(
    (error) => `${error}\n${error.stack}`,
  );
}
await fetch(new URL('results', server), { method: 'POST', body: JSON.stringify(results) });
