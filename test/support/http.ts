// A replica with its HTTP interface on loopback, and clients for it.
import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished, vi } from 'vitest';
import { HttpApi, type HttpOptions, Tokens } from '../../src/http/index.ts';
import type { Database } from '../../src/index.ts';
import { openJobs } from '../../src/jobs/index.ts';
import { workspace } from './spaces.ts';

export const eventually = <T>(check: () => T | Promise<T>) =>
  vi.waitFor(check, { timeout: 30_000, interval: 10 });

export interface ServerEvent {
  event: string;
  id: string;
  // biome-ignore lint/suspicious/noExplicitAny: whatever JSON came
  data: any;
}

export function clientOf(address: string, token: string) {
  const url = address.replace('ws', 'http');
  const authorization = `Bearer ${token}`;
  return {
    url,
    token,
    async call(method: string, path: string, body?: string | Uint8Array, headers = {}) {
      const response = await fetch(url + path, {
        method,
        body,
        headers: { authorization, ...headers },
      });
      const bytes = Buffer.from(await response.arrayBuffer());
      const isJson = bytes.length > 0 && response.headers.get('content-type')?.includes('json');
      const text = bytes.toString();
      return {
        status: response.status,
        headers: response.headers,
        bytes,
        text,
        json: isJson ? JSON.parse(text) : undefined,
      };
    },
    /** Resolves once the stream is live. */
    async follow(search = '', headers = {}) {
      const controller = new AbortController();
      const { signal } = controller;
      const response = await fetch(`${url}/v1/changes${search}`, {
        headers: { authorization, ...headers },
        signal,
      });
      if (!response.ok) throw new Error(await response.text());
      const events: ServerEvent[] = [];
      const ended = (async () => {
        let rest = '';
        for await (const text of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
          const blocks = (rest + text).split('\n\n');
          rest = blocks.pop() ?? '';
          for (const block of blocks) {
            const [, event, id = '', data = ''] =
              /^event: (.*)\nid: (.*)\ndata: (.*)$/s.exec(block) ?? [];
            if (event) events.push({ event, id, data: JSON.parse(data) });
          }
        }
      })().catch(() => {});
      await eventually(() => {
        if (!events.some(({ event }) => event === 'ready')) throw new Error('Not ready.');
      });
      const changes = () =>
        events.filter(({ event }) => event === 'change').map(({ data }) => data);
      return { events, changes, ended, close: () => controller.abort() };
    },
    /** For what `fetch` will not send. It reads nothing until `read` is called. */
    async raw(text: string) {
      const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
      onTestFinished(() => void socket.destroy());
      const closed = new Promise((resolve) => socket.on('close', resolve));
      await once(socket, 'connect');
      socket.write(text.replaceAll('AUTH', `Host: here\r\nAuthorization: ${authorization}`));
      const self = {
        socket,
        closed,
        received: '',
        read() {
          socket.on('data', (chunk) => {
            self.received += chunk;
          });
          return self;
        },
      };
      return self;
    },
  };
}

export async function serve(db: Database, directory: string, options: Partial<HttpOptions> = {}) {
  const tokens = new Tokens(directory);
  const api = new HttpApi(db, { tokens, ...options });
  onTestFinished(() => api.close());
  const { address } = await db.listen({ port: 0, onRequest: api.handle });
  const client = clientOf(address, (await tokens.create()).token);
  const metric = async (name: string) =>
    Number(new RegExp(`^${name} (.*)`, 'm').exec((await client.call('GET', '/metrics')).text)?.[1]);
  return { db, directory, tokens, api, address, metric, ...client };
}

/** It runs the jobs of its own member. */
export async function startWorker(db: Database) {
  const offer = { cpus: 2, memoryMb: 2048, diskMb: 2048, labels: ['gpu'] };
  const worker = await (await openJobs(db)).startWorker({ allow: [db.name], ...offer });
  onTestFinished(() => worker.stop());
  await worker.ready;
}

/** One voter, so that every write commits at once. */
export async function alone(options?: Partial<HttpOptions>) {
  const place = workspace();
  return { place, ...(await serve(await place.create('desk'), place.path('desk'), options)) };
}

/** Two voters, so that nothing commits until `meet`. */
export async function apart() {
  const place = workspace();
  const [first, second] = await place.space(['desk', 'van']);
  const desk = await serve(first, place.path('desk'));
  const van = await serve(second, place.path('van'));
  return { desk, van, meet: () => second.sync(desk.address) };
}
