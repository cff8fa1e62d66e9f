import fc from 'fast-check';
import { expect, test } from 'vitest';
import { noise } from '../../../test/support/files.ts';
import { maxChunkBytes, rootOf, walk } from './content.ts';
import { cutContent } from './cutting.ts';

async function cut(pieces: Uint8Array[]) {
  const chunks = new Map<string, Uint8Array>();
  const content = await cutContent(pieces, async (hash, bytes) => void chunks.set(hash, bytes));
  return { content: content as string, chunks };
}

test('the same bytes give the same content, however they arrive', async () => {
  const bytes = noise(1_500_000);
  const { content } = await cut([bytes]);
  // Part of the format: stored contents and their fragments are known by this.
  expect(content).toMatchInlineSnapshot(
    `"794f3795a1a352a8400eece20bc2de7d3f98492616549b9508697e0f06fb3dbc.1.1500000"`,
  );
  await fc.assert(
    fc.asyncProperty(fc.array(fc.nat(bytes.length), { maxLength: 30 }), async (places) => {
      const cuts = places.toSorted((a, b) => a - b);
      const pieces = [0, ...cuts].map((start, index) => bytes.subarray(start, cuts[index]));
      expect((await cut(pieces)).content).toBe(content);
    }),
    { seed: 1, numRuns: 30 },
  );
});

test('a tree of several levels gives its bytes back, and an insertion changes little of it', async () => {
  const bytes = noise(50_000_000);
  const { content, chunks } = await cut([bytes]);
  expect(rootOf(content).depth).toBe(2);
  let at = 0;
  for await (const branch of walk(rootOf(content), async ({ hash }) => chunks.get(hash))) {
    if (branch.depth > 0) continue;
    expect(branch.size).toBeLessThanOrEqual(maxChunkBytes);
    expect(bytes.subarray(at, at + branch.size).equals(chunks.get(branch.hash) as Uint8Array)).toBe(
      true,
    );
    at += branch.size;
  }
  expect(at).toBe(bytes.length);
  const edited = await cut([
    bytes.subarray(0, 20_000_000),
    Buffer.from('!'),
    bytes.subarray(20_000_000),
  ]);
  const fresh = [...edited.chunks].filter(([hash]) => !chunks.has(hash));
  expect(fresh.reduce((sum, [, chunk]) => sum + chunk.length, 0)).toBeLessThan(500_000);
});

test('no bytes are no content, and bytes that repeat are kept once', async () => {
  expect((await cut([new Uint8Array()])).content).toBeUndefined();
  expect((await cut([new Uint8Array(20 * maxChunkBytes)])).chunks.size).toBe(2);
});
