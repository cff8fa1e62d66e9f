// Snapshots whose pages are well formed, but whose rows are spoilt.

import { strictEqual } from 'node:assert';
import { DamagedError, ProtocolError, VersionError } from '../../src/base/errors.ts';
import type { Row } from '../../src/base/range.ts';
import { summaryKey } from '../../src/replica/layout.ts';
import { decodeSummary } from '../../src/replica/rows.ts';
import { checkSnapshot } from '../../src/replica/snapshot/check.ts';
import { liveRanges, readPage } from '../../src/replica/snapshot/pages.ts';
import { stagedRows, stageOn, stageSnapshot } from '../../src/replica/snapshot/staging.ts';
import { MemoryStore } from '../../src/storage/memory-store.ts';
import { type Member, memorySpace } from '../support/memory-space.ts';
import { fuzz, unlessRefused } from './fuzz.ts';
import { mutate } from './mutate.ts';
import { feed, transactionsJson } from './samples.ts';

const pageBytes = 1 << 20;

fuzz(
  'a spoilt snapshot is refused, or has the same data',
  300,
  ['accepted', 'refused'],
  async () => {
    const [a] = (await memorySpace([2, 1])) as [Member];
    for (const transaction of transactionsJson.slice(0, 3)) await a.db.submit(transaction);
    const { store, space } = a.parts;
    const rows = await readPage(store, await liveRanges(store), '\x00', pageBytes);
    const { digest, rowsDigest } = decodeSummary((await store.get(summaryKey)) as Uint8Array);
    return async (random) => {
      const target = random.pick(rows);
      const spoilt = rows.flatMap((row): Row[] => {
        if (row !== target) return [row];
        return random.chance(0.1) ? [] : [[row[0], mutate(row[1], random)]];
      });
      const stage = new MemoryStore();
      const result = await unlessRefused([ProtocolError, VersionError, DamagedError], async () => {
        const source = async (from: string) => spoilt.filter(([key]) => key >= from);
        await stageSnapshot(stageOn(stage), source, { pageBytes, wantsState: true, self: feed });
        return checkSnapshot(stagedRows(stage), space, feed);
      });
      if (result) {
        strictEqual(result.accepted.machine.summary.digest, digest);
        strictEqual(result.accepted.machine.summary.rowsDigest, rowsDigest);
      }
      return result ? 'accepted' : 'refused';
    };
  },
);
