// What the safety rules ask of one commit, and no more: the writer flushes its vote, a peer its vote
// and confirm, and the writer its confirm, each signed, and each before anyone is told.
import { generateKeyPairSync, randomBytes, sign, verify } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { ClassicLevel } from 'classic-level';
import { demand } from '../harness/failure.ts';
import { dial, listen } from '../harness/loopback.ts';
import { timeMs } from '../harness/waiting.ts';
import { obey } from '../harness/worker.ts';

const { privateKey, publicKey } = generateKeyPairSync('ed25519');
const block = randomBytes(300);
const ownSignature = sign(null, block, privateKey);
let level: ClassicLevel<string, Buffer>;
let blocks = 0;

async function signAndFlush(): Promise<Buffer> {
  const signed = Buffer.concat([block, sign(null, block, privateKey)]);
  await level.put(String(blocks++), signed, { sync: true });
  return signed;
}

/** Checking any signature costs the same, so the two need not swap keys. */
function checkSignature(): void {
  demand(verify(null, block, publicKey, ownSignature), 'a signature is wrong.');
}

const commands = {
  async open(directory: string): Promise<void> {
    level = new ClassicLevel(directory, { valueEncoding: 'buffer' });
    await level.open();
  },
  answer: (): Promise<number> =>
    listen(
      createServer({ noDelay: true }, (socket) =>
        socket.on('data', async () => {
          checkSignature();
          socket.write(await signAndFlush());
        }),
      ),
    ),
  async timeEachCommit(port: number, count: number): Promise<number[]> {
    const socket = dial(port).setNoDelay();
    const commit = async (): Promise<void> => {
      socket.write(await signAndFlush());
      await once(socket, 'data');
      checkSignature();
      await signAndFlush();
    };
    const times: number[] = [];
    while (times.length < count) times.push(await timeMs(commit));
    socket.end();
    return times;
  },
};

export type FloorCommands = typeof commands;

obey(commands);
