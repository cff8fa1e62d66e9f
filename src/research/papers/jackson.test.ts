import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, expect, test } from 'vitest';
import { Random } from '../../sim/world/random.ts';
import { readLog } from './jackson-log.ts';
import { waitsAtCentreMs, waitsInPoolMs } from './jackson-replay.ts';

const directory = mkdtempSync(join(tmpdir(), 'swf-'));
afterAll(() => rmSync(directory, { recursive: true }));

function read(content: string | Uint8Array) {
  const path = join(directory, 'log');
  writeFileSync(path, content);
  return readLog(path, 4);
}

const line = (submitS: number, runS: number, nodes: number, requested = -1) =>
  ` 1 ${submitS} -1 ${runS} ${nodes} -1 -1 ${requested}${' -1'.repeat(10)}\r\n`;

test('reads a plain or a gzipped log, without the jobs that cannot be replayed', async () => {
  const text = `; Version: 2.2\n${line(9, 0, -1, 3)}${line(7, 5, 2)}${line(8, -1, 2)}${line(8, 1, 5)}`;
  for (const content of [text, gzipSync(text)])
    expect(await read(content)).toEqual([
      { submitMs: 0, runMs: 5_000, nodes: 2 },
      { submitMs: 2_000, runMs: 0, nodes: 3 },
    ]);
});

test('says what is wrong with a bad log', async () => {
  await expect(readLog(join(directory, 'absent'), 4)).rejects.toThrow('Cannot read the log');
  await expect(read(gzipSync(line(1, 1, 1)).subarray(0, 15))).rejects.toThrow('Cannot read');
  await expect(read(`${line(1, 1, 1)}a,b`)).rejects.toThrow(/Line 2 .* expected 18 numbers/);
  await expect(read('; Nothing\n')).rejects.toThrow('has no job');
});

test('reads a log however it was saved', async () => {
  const text = `; Zürich\r\n${line(7, 5, 2)}; A note\r\n${line(9, 1, 3)}`;
  const utf16 = () => Buffer.from(`\ufeff${text}`, 'utf16le');
  for (const content of [
    `\ufeff${text}`,
    Buffer.from(text, 'latin1'),
    utf16(),
    utf16().swap16(),
    gzipSync(utf16()),
    text.replaceAll('\r\n', '\r'),
    // If only the comment's end were missed, the job after it would be lost in silence.
    text.replace('note\r\n', 'note\r'),
  ])
    expect(await read(content)).toEqual([
      { submitMs: 0, runMs: 5_000, nodes: 2 },
      { submitMs: 2_000, runMs: 1_000, nodes: 3 },
    ]);
});

test('names the cause when a line is no job', async () => {
  const job = line(1, 77, 1);
  await expect(read('')).rejects.toThrow('is empty');
  await expect(read(`\x1b[32m; Note\x1b[0m\n${job}`)).rejects.toThrow('colour codes');
  await expect(read(Buffer.from(job, 'utf16le'))).rejects.toThrow('save it as UTF-8');
  await expect(read(job.replace(' 77', ''))).rejects.toThrow('but found 17');
  for (const word of ['7,5', '0x10', '1e999'])
    await expect(read(job.replace('77', word))).rejects.toThrow(`field 4 is "${word}"`);
});

test('the pool starts jobs within a second of when a central queue does', async () => {
  const log = [4, 2, 2, 3, 4, 1].map((nodes, index) => ({
    submitMs: index === 5 ? 500_000 : 5_000 * index,
    runMs: 60_000,
    nodes,
  }));
  const central = await waitsAtCentreMs(log, 4);
  expect(central).toEqual([0, 55_000, 50_000, 105_000, 160_000, 0]);
  for (const [index, waitMs] of (await waitsInPoolMs(log, 4, new Random(1))).entries())
    expect(Math.abs(waitMs - (central[index] ?? 0))).toBeLessThan(1_000);
});
