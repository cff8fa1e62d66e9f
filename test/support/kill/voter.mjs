// A voter that writes until it is killed, and tells its parent all that it was promised.
import { setTimeout as sleep } from 'node:timers/promises';
import { open, RejectedError } from '../../../dist/index.js';

const writers = 2;
const tell = (message) => process.send(message);

process.on('disconnect', () => process.exit(1));
process.once('message', live);

async function live({ directory, life, peers, recall, retries }) {
  tell({ type: 'opening' });
  const db = await open(directory);

  // Before any peer is heard, so that only this replica's own disk can answer.
  const receipts = await Promise.all(recall.map((id) => db.receipt(id)));
  tell({ type: 'opened', recalled: receipts.map((receipt) => receipt?.toJSON() ?? null) });
  for (const receipt of receipts) if (receipt) follow(receipt);

  const { address } = await db.listen({ port: 0, onEvent });
  tell({ type: 'listening', address });
  for (const peer of peers) db.connect(peer, { onEvent });

  for (const token of retries) await write(db, token, { id: token });
  for (let writer = 0; writer < writers; writer++) keepWriting(db, `${life}.${writer}`);
}

function onEvent({ type, error }) {
  if (type === 'connected') tell({ type });
  if (error && error.code !== 'PEER_UNREACHABLE') throw error;
}

async function keepWriting(db, prefix) {
  for (let count = 0; ; count++) {
    const token = `${prefix}.${count}`;
    const chance = Math.random();
    if (chance < 0.3) {
      // Voters that write at the same moment want the same seat.
      const seat = `seat/${Math.floor(Date.now() / 200)}`;
      await write(db, token, { if: [{ key: seat, absent: true }] }, { put: seat, value: token });
    } else if (chance < 0.6) {
      tell({ type: 'attempted', token });
      await write(db, token, { id: token });
    } else if (chance < 0.62) {
      // Spans several messages and pages, so a kill can cut one in half.
      await write(db, token, {}, { put: 'ballast', value: new Uint8Array(80_000) });
    } else await write(db, token, {});
    await sleep(Math.random() * 20);
  }
}

/** Each write counts itself, so one that is applied twice shows. */
async function write(db, token, fields, ...mutations) {
  try {
    const then = [{ add: `count/${token}`, by: 1 }, ...mutations];
    const receipt = await db.submit({ ...fields, then });
    tell({ type: 'acknowledged', id: receipt.id, token });
    follow(receipt);
  } catch (error) {
    if (!(error instanceof RejectedError)) throw error;
  }
}

async function follow(receipt) {
  await receipt.outcome;
  tell({ type: 'decided', receipt: receipt.toJSON() });
}
