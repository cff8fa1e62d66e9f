// The logs that test/fixtures/record-logs.mjs recorded from the release.
import { readdirSync, readFileSync } from 'node:fs';
import { brotliDecompressSync } from 'node:zlib';
import { expect } from 'vitest';
import { type Effects, type Log, splitBlocks } from './transcript.ts';

const folder = new URL('../fixtures/format-1/logs/', import.meta.url);

export const logNames: string[] = readdirSync(folder).flatMap(
  (file) => /^(.*)\.json$/.exec(file)?.[1] ?? [],
);

/** It reaches a limit that takes seconds to reach. */
export const isSlow = (name: string): boolean => name.startsWith('slow-');

export function readLog(name: string): { log: Log; packed: Uint8Array; blocks: Uint8Array[] } {
  const packed = brotliDecompressSync(readFileSync(new URL(`${name}.blocks.br`, folder)));
  const log = JSON.parse(readFileSync(new URL(`${name}.json`, folder), 'utf8'));
  return { log, packed, blocks: splitBlocks(packed) };
}

/** Fails at the first step that differs, and on its outcomes first, which say the most. */
export function expectSteps(replayed: readonly Effects[], { steps }: Log): void {
  expect(replayed).toHaveLength(steps.length);
  for (const [index, step] of steps.entries())
    for (const part of ['outcomes', 'rows', 'slots'] as const)
      expect(replayed[index]?.[part], `the ${part} of "${step.note}"`).toEqual(step[part]);
}
