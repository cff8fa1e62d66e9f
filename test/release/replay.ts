// Runs a recorded log through a real replica. No other file here knows the internals, and this one
// uses nothing of Node's, so that it can be bundled for a browser.
import { Signer } from '../../src/base/crypto.ts';
import type { Environment } from '../../src/base/environment.ts';
import { Block } from '../../src/consensus/block.ts';
import type { SpaceId } from '../../src/consensus/ids.ts';
import { Replica } from '../../src/replica/replica.ts';
import { defaultRetention } from '../../src/replica/retention.ts';
import { MemoryStore } from '../../src/storage/memory-store.ts';
import { type Effects, type Log, type Subject, Transcriber } from './transcript.ts';

const stoppedClock: Environment = {
  nowMs: () => 0,
  steadyMs: () => 0,
  after: () => () => {},
  nextTurn: async () => {},
  randomBytes: (length) => new Uint8Array(length),
};

/** It is opened anew for each delivery, so all that it goes on from has been through the store. */
function onlooker({ space, ids }: Log, isWitness: boolean): Subject {
  const store = new MemoryStore();
  const signer = new Signer(new Uint8Array(32));
  const retention = { ...defaultRetention, ids, logBytes: 2 ** 40, witnessLogBytes: 2 ** 40 };
  const parts = { space: space as SpaceId, signer, store, retention, isWitness };
  return {
    async receive(blocks) {
      const replica = await Replica.open({ ...parts, environment: stoppedClock });
      await replica.receive(blocks.map((bytes) => new Block(bytes)));
      await replica.inspect(() => undefined);
      await replica.close();
    },
    rows: () => store.page({ gte: '', lt: '\xff', reverse: false }, Number.MAX_SAFE_INTEGER),
  };
}

/** Gives the effects of each of the log's steps. */
export async function replayInSteps(log: Log, blocks: readonly Uint8Array[]): Promise<Effects[]> {
  const [subject, transcriber, left] = [onlooker(log, false), new Transcriber(), [...blocks]];
  const effects: Effects[] = [];
  for (const step of log.steps)
    effects.push(await transcriber.take(subject, left.splice(0, step.blocks)));
  return effects;
}

/** As a member that catches up on the whole history. */
export function replayAtOnce(
  log: Log,
  blocks: readonly Uint8Array[],
  { isWitness = false } = {},
): Promise<Effects> {
  return new Transcriber().take(onlooker(log, isWitness), blocks);
}
