// Works out π on several workers. Each rank sums its share of an integral, and rank 0 adds up the shares.
//   quorate job submit --nodes 3 --max-latency 20 --input examples/ranks/pi.mjs -- node pi.mjs
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const rank = Number(process.env.QUORATE_RANK);
const nodes = Number(process.env.QUORATE_NODES);
const first = new URL(`tcp://${process.env.QUORATE_PEERS?.split(',')[0]}`);
const head = { host: first.hostname.replace(/^\[|\]$/g, ''), port: Number(first.port) };
const steps = 10_000_000;

let share = 0;
for (let step = rank; step < steps; step += nodes)
  share += 4 / (1 + ((step + 0.5) / steps) ** 2) / steps;

async function gather() {
  const shares = [share];
  const server = createServer(async (socket) => {
    if (shares.push(Number(await text(socket))) === nodes) server.close();
  });
  await once(server.listen(head), 'close');
  console.log(`${shares.reduce((sum, one) => sum + one).toFixed(10)} from ${nodes} ranks`);
}

/** The ranks start together, but rank 0 may not be listening yet. */
async function send() {
  for (let tries = 0; tries < 300; tries++) {
    const socket = connect(head);
    if (await once(socket, 'connect').catch(() => false)) return void socket.end(String(share));
    await sleep(100);
  }
  throw new Error('Rank 0 does not answer.');
}

await (rank === 0 ? gather() : send());
