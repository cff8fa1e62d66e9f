// Share committed against delay.

import { axisTitles, gridLine, legendLeft, plot, svgOf, text, width } from '../report/svg.ts';
import type { Result } from './comparison.ts';
import { type ContenderName, contenders } from './contenders.ts';
import { formatMinutes, formatShare } from './format.ts';

export interface Chart {
  readonly title: string;
  readonly subtitle: string;
  readonly results: readonly Result[];
}

/** Okabe and Ito's colours. No two lines share both colour and dashes. */
const strokes: Record<ContenderName, readonly [colour: string, width: number, dashes: string]> = {
  resilient: ['#0072b2', 4, 'none'],
  plurality: ['#d55e00', 4, '12 4'],
  limit: ['#000000', 1.5, 'none'],
  'primary-copy': ['#009e73', 2, '8 4'],
  'connected-majority': ['#cc79a7', 2, '10 3 2 3'],
  deno: ['#e69f00', 2, 'none'],
  vvwv: ['#56b4e9', 2, '14 4'],
  golding: ['#999999', 2, 'none'],
  'holliday-write-all': ['#000000', 3, '2 8'],
  'holliday-quorum': ['#e69f00', 4, '2 6'],
  'holliday-optimistic': ['#999999', 2, '4 4'],
};

const day = 1440;
const ticks: readonly (readonly [minutes: number, label: string])[] = [
  [1 / 60, '1 s'],
  [1 / 6, '10 s'],
  [1, '1 min'],
  [10, '10 min'],
  [60, '1 h'],
  [360, '6 h'],
  [day, '1 day'],
  [7 * day, '1 week'],
  [30 * day, '30 days'],
  [365 * day, '1 year'],
];

export function chartSvg({ title, subtitle, results }: Chart): string {
  const delays = results.flatMap(({ minutes }) => minutes.filter((m) => m > 0 && m < Infinity));
  const soonest = delays.length > 0 ? Math.min(...delays) : 1;
  const from = ticks.findLast(([minutes]) => minutes < soonest)?.[0] ?? soonest / 2;
  const to = Math.max(10 * from, 1.3 * Math.max(soonest, ...delays));
  const x = (minutes: number): number =>
    plot.left +
    ((plot.right - plot.left) * Math.log(Math.max(minutes, from) / from)) / Math.log(to / from);

  const shownTicks = ticks.filter(([minutes]) => minutes >= from && minutes <= to);
  return svgOf({ title, subtitle }, [
    ...[0, 0.25, 0.5, 0.75, 1].flatMap((share) => [
      gridLine(`M${plot.left} ${y(share)}H${plot.right}`),
      text(plot.left - 8, y(share) + 4, `${100 * share}%`, 'text-anchor="end"'),
    ]),
    ...shownTicks.flatMap(([minutes, label]) => [
      gridLine(`M${x(minutes).toFixed(1)} ${plot.top}V${plot.bottom}`),
      text(x(minutes), plot.bottom + 20, label, 'text-anchor="middle"'),
    ]),
    ...axisTitles('Delay at the writer (logarithmic)', 'Writes committed'),
    // The first result matters most, so it is drawn last.
    ...results.toReversed().map(({ name, minutes }) => stroke(name, steps(minutes, x))),
    ...legend(results),
  ]);
}

function y(share: number): number {
  return plot.bottom - share * (plot.bottom - plot.top);
}

function steps(minutes: readonly number[], x: (minutes: number) => number): string {
  const heightAt = new Map([[plot.left, plot.bottom]]);
  for (const [index, delay] of minutes.filter(Number.isFinite).entries()) {
    heightAt.set(Math.round(x(delay)), Math.round(y((index + 1) / minutes.length)));
  }
  const rises = [...heightAt].slice(1).map(([across, up]) => `H${across}V${up}`);
  return `M${plot.left} ${heightAt.get(plot.left)}${rises.join('')}H${plot.right}`;
}

function legend(results: readonly Result[]): string[] {
  const row = (down: number, cells: readonly string[], style = ''): string[] =>
    cells.map((cell, column) =>
      column === 0
        ? text(legendLeft + 46, down, cell, style)
        : text(width - 12 - 58 * (2 - column), down, cell, `text-anchor="end" ${style}`),
    );
  return [
    ...row(plot.top + 4, ['', 'Median', 'By the'], 'fill="#555"'),
    ...row(plot.top + 19, ['', 'minutes', 'end'], 'fill="#555"'),
    ...results.flatMap(({ name, medianMinutes, committedShare }, index) => {
      const down = plot.top + 44 + 33 * index;
      const { label, caveat } = contenders[name];
      return [
        stroke(name, `M${legendLeft} ${down - 4}h38`),
        ...row(down, [label, formatMinutes(medianMinutes), formatShare(committedShare)]),
        ...row(down + 13, caveat ? [caveat] : [], 'font-size="11" fill="#555"'),
      ];
    }),
  ];
}

function stroke(name: ContenderName, path: string): string {
  const [colour, thickness, dashes] = strokes[name];
  return `<path d="${path}" fill="none" stroke="${colour}" stroke-width="${thickness}" stroke-dasharray="${dashes}" stroke-linejoin="round"/>`;
}
