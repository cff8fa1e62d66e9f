import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { expectFailure, quorate, Run, temporaryDirectory } from '../support/cli.ts';

/** Three devices that meet in turn, one pair a minute. */
const ring = Array.from({ length: 24 }, (_, row) => {
  return `${60 * row} ${'abc'[row % 3]} ${'abc'[(row + 1) % 3]}\n`;
}).join('');

const simulate = (stdin: string, ...args: string[]) =>
  quorate(['sim', '--trace', '-', '--json', ...args], { stdin });

describe.concurrent('quorate sim', () => {
  it('answers in JSON, and needs no replica', async () => {
    const cwd = temporaryDirectory();
    const args = ['sim', '--trace', '-', '--voters', '3', '--write-every', '2', '--json'];
    const { json, code, stderr } = await quorate(args, { stdin: ring, cwd });
    expect(code, stderr).toBe(0);
    expect(json).toMatchObject({
      medianMinutes: expect.any(Number),
      committedShare: 1,
      limitMedianMinutes: 0,
      simulated: true,
      rule: 'resilient',
      writes: 6,
      voters: ['a', 'b', 'c'],
    });
    expect(json.protocols).toHaveLength(10);
    expect(stderr).toContain('rest on 6 writes');
    expect(readdirSync(cwd)).toEqual([]);
  });

  it('gives null for a median that is never reached', { tags: 'slow' }, async () => {
    const { json } = await simulate(ring, '--voters', '2', '--lost', '1');
    expect(json).toMatchObject({
      medianMinutes: null,
      committedShare: 0,
      limitMedianMinutes: null,
      lost: ['a'],
    });
  });

  it('compares both rules on a pattern, in words and in a chart', { tags: 'slow' }, async () => {
    const chart = join(temporaryDirectory(), 'chart.html');
    const pattern = ['--pattern', 'ring', '--devices', '3', '--duration', '4h'];
    const run = await quorate([
      'sim',
      ...pattern,
      '--rule',
      'plurality',
      '--compare',
      '--chart',
      chart,
    ]);
    expect(run.code, run.stderr).toBe(0);
    expect(run.stdout).toMatch(/^Simulated from the ring pattern, seed 1: 3 devices, 3 voters/);
    expect(run.stdout).toMatch(/Quorate, plurality.*\n.*Quorate, resilient/);
    expect(run.stdout).toContain('Under the plurality rule');
    expect(readFileSync(chart, 'utf8')).toMatch(
      /^<!doctype html>[\s\S]*<svg[\s\S]*Quorate, resilient/,
    );
  });

  it('refuses a bad row by its line', async () => {
    expectFailure(await simulate('0 a b\nnoon a b\n'), 2, 'INVALID_INPUT', /Line 2 /);
  });

  it.each([
    [['--voters', '4'], 'INVALID_INPUT', /only 3 devices/],
    [['--voters', '0'], 'INVALID_INPUT', /1 or more/],
    [['--lost', '2'], 'INVALID_INPUT', /nobody meets/],
    [['--chart', 'chart.png'], 'INVALID_INPUT', /\.svg or \.html/],
    [['--pattern', 'ring'], 'USAGE', /cannot be used with/],
    [['--experiment', 'deno'], 'USAGE', /--trace/],
  ])('refuses %j', { tags: 'slow' }, async (args, code, message) => {
    expectFailure(await simulate(ring, ...args), 2, code, message);
  });

  it('asks what to simulate', async () => {
    expectFailure(await quorate(['sim', '--json']), 2, 'USAGE', /--trace FILE/);
  });

  it('stops when it is interrupted', { tags: 'slow' }, async () => {
    const stdin = `A title\n${ring.repeat(200)}`;
    const run = new Run(['sim', '--trace', '-', '--write-every', '1'], { stdin });
    await run.printed('stderr', 'Skipped line 1');
    expect((await run.stop('SIGINT')).code).toBe('SIGINT');
    expect(run.stdout).toBe('');
  });
});
