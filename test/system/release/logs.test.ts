// The recorded logs that take too long for test/release/logs.test.ts.
import { test } from 'vitest';
import { expectSteps, isSlow, logNames, readLog } from '../../release/logs.ts';
import { replayInSteps } from '../../release/replay.ts';

test.each(logNames.filter(isSlow))('the log %s ends as under the release', async (name) => {
  const { log, blocks } = readLog(name);
  expectSteps(await replayInSteps(log, blocks), log);
});
