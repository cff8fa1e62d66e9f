// Edition 1 is the release exactly. If one of these fails, mend the code: the logs never change.
import { describe, expect, test } from 'vitest';
import { expectSteps, isSlow, logNames, readLog } from './logs.ts';
import { replayAtOnce, replayInSteps } from './replay.ts';
import { sumOf } from './transcript.ts';

describe.each(logNames.filter((name) => !isSlow(name)))('the log %s', (name) => {
  const { log, blocks } = readLog(name);

  test('ends as under the release, slot by slot', async () => {
    expectSteps(await replayInSteps(log, blocks), log);
  });

  test('ends the same when it arrives all at once', async () => {
    expect(await replayAtOnce(log, blocks)).toEqual(sumOf(log.steps));
  });

  test('leaves a witness the same rows', async () => {
    expect((await replayAtOnce(log, blocks, { isWitness: true })).rows).toEqual(log.witness);
  });
});
