// The process that puts the load on `quorate serve`, with Node's own HTTP client.
import { Agent, request } from 'node:http';
import { demandEqual } from '../harness/failure.ts';
import { obey } from '../harness/worker.ts';
import { randomPair } from '../load/data.ts';
import { drive, type Pace, type Tally } from '../load/drive.ts';
import { Random } from '../load/random.ts';

const random = new Random('m0');
const agent = new Agent({ keepAlive: true });

function put({ hostname, port }: URL, token: string, key: string, value: string): Promise<string> {
  const path = `/v1/keys/${encodeURIComponent(key)}?wait=30`;
  const headers = { authorization: `Bearer ${token}` };
  return new Promise((resolve, reject) => {
    request({ hostname, port, path, method: 'PUT', headers, agent }, (response) => {
      let text = '';
      response.on('data', (chunk) => {
        text += chunk;
      });
      response.on('end', () => resolve(text)).on('error', reject);
    })
      .on('error', reject)
      .end(JSON.stringify(value));
  });
}

const commands = {
  write(address: string, token: string, pace: Pace): Promise<Tally> {
    const url = new URL(address);
    return drive(pace, async () => {
      const text = await put(url, token, ...randomPair(random));
      if (JSON.parse(text).status !== 'committed') demandEqual('a write', text, 'committed');
    });
  },
};

export type HttpClientCommands = typeof commands;

obey(commands);
