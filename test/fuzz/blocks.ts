// Records and blocks, alone and as a running replica meets them.
import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { Reader, Writer } from '../../src/base/codec.ts';
import { Verifier } from '../../src/base/crypto.ts';
import { ForkError, ProtocolError, VersionError } from '../../src/base/errors.ts';
import { Block } from '../../src/consensus/block.ts';
import { type FeedRecord, visitRecord, writeRecord } from '../../src/consensus/records.ts';
import { decodeContents } from '../../src/replica/contents.ts';
import type { Machine } from '../../src/sim/world/machine.ts';
import { blocksToSend, World } from '../../src/sim/world/world.ts';
import { encodeFrame } from '../../src/sync/frames.ts';
import { SyncSession } from '../../src/sync/session.ts';
import { fuzz, fuzzDecoder, unlessRefused } from './fuzz.ts';
import { mutate } from './mutate.ts';
import { blocks, frames, publicKey, records, signer, transactionsJson } from './samples.ts';

function encodeRecord(record: FeedRecord) {
  const writer = new Writer();
  writeRecord(writer, record);
  return writer.finish();
}

function decodeRecord(bytes: Uint8Array) {
  const reader = new Reader(bytes, 'record');
  let record!: FeedRecord;
  visitRecord(reader, {
    transaction(start, end) {
      record = { kind: 'transaction', bytes: bytes.subarray(start, end) };
    },
    other(found) {
      record = found;
    },
  });
  return reader.end(record);
}

fuzzDecoder('records', {
  cases: 4_000,
  samples: records.map(encodeRecord),
  decode: decodeRecord,
  refusals: [ProtocolError, VersionError],
  use: (record) => deepStrictEqual(decodeRecord(encodeRecord(record)), record),
});

const verifier = new Verifier(publicKey);

fuzzDecoder('blocks', {
  samples: blocks.map((block) => block.bytes),
  decode(input) {
    const block = new Block(input);
    decodeContents(block);
    return block;
  },
  refusals: [ProtocolError, VersionError],
  use(block, input) {
    const isSample = blocks.some(({ bytes }) => input.equals(bytes));
    strictEqual(block.isSignedBy(verifier), isSample);
    const again = Block.sign(block, block.decodeRecords(), signer);
    deepStrictEqual([again.follows, again.decodeRecords()], [block.follows, block.decodeRecords()]);
  },
});

/** `b` is about to be sent writes and ballots of `a` and `c`. */
async function laggingReplica() {
  const members = ['a', 'b', 'c'].map((name) => ({ name, weight: 1 }));
  const world = await World.found({ seed: 1, rule: 'resilient', members });
  const [a, b, c] = world.machines as [Machine, Machine, Machine];
  for (const transaction of transactionsJson.slice(0, 3)) {
    await world.run(a.running.db.submit(transaction));
    await world.run(world.exchange(a.running, c.running));
  }
  return { world, a, b, news: await world.run(blocksToSend(b.running.replica, a.running.replica)) };
}

const blockRefusals = [ProtocolError, VersionError, ForkError];

fuzz('a spoilt block changes nothing in a replica', 1_500, ['refused', 'ignored'], async () => {
  let scene = await laggingReplica();
  return async (random) => {
    if (scene.news.length === 0) scene = await laggingReplica();
    const { world, b, news } = scene;
    const { replica } = b.running;
    const next = news[0] as Block;
    const offer = (bytes: Uint8Array) =>
      unlessRefused(blockRefusals, () => world.run(replica.receive([new Block(bytes)])));

    const writesBefore = b.disk.writes;
    const result = await offer(
      mutate((random.chance(0.8) ? next : random.pick(news)).bytes, random),
    );
    strictEqual(b.disk.writes, writesBefore);
    if (random.chance(0.02)) {
      await offer(next.bytes);
      strictEqual(await world.run(replica.log.hashAt(next)), next.hash);
      news.shift();
    }
    return result === undefined ? 'refused' : 'ignored';
  };
});

fuzz(
  'a spoilt frame changes no data, and ends at most its session unless it raises an alarm',
  800,
  ['PROTOCOL', 'closed'],
  async () => {
    let scene = await laggingReplica();
    const heads = [...scene.a.running.replica.log.heads.values()];
    const hello = encodeFrame({
      kind: 'hello',
      heads: heads.map((head) => ({ ...head, hashPrefix: head.hash.slice(0, 16) })),
    });
    const samples = [hello, ...frames.map(encodeFrame)];
    return async (random) => {
      const { world, a, b } = scene;
      const before = await world.run(b.running.db.status());
      const [near, far] = world.network.connect(a.running, b.running);
      const session = new SyncSession(b.running, far, a.running.replica.self);
      const isGreeted = random.chance(0.7);
      if (isGreeted) near.send(hello);
      near.send(mutate(isGreeted ? random.pick(samples) : hello, random, samples));
      await world.run(world.scheduler.sleep(1));
      session.close();
      near.close();
      const error = await world.run(session.ended);
      // A session gives a cause only to an error that it did not expect.
      ok(error?.cause === undefined, error);
      const after = await world.run(b.running.db.status());
      deepStrictEqual([after.slot, after.digest], [before.slot, before.digest]);
      // Members are trusted, so one's word of a fork, of damage or of a removal is acted on.
      if (['FEED_FORKED', 'DAMAGED', 'REMOVED'].includes(error?.code ?? ''))
        scene = await laggingReplica();
      else deepStrictEqual(after, before);
      return error?.code ?? 'closed';
    };
  },
);
