// The ratios on a log scale: a dot for the median, a line for the range, a band for the target.
import type { Ratio, Summary } from './rows.ts';
import { figure } from './table.ts';

type Charted = Summary & { readonly ratio: Ratio };
type Scale = (ratio: number) => number;

const width = 1000;
const plotLeft = 520;
const plotRight = 920;
const top = 56;
const lineHeight = 22;
const colours = { met: '#1a7f37', missed: '#cf222e', plain: '#57606a', band: '#d2f4dc' };

const escaped = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');

function text(x: number, y: number, anchor: string, content: string): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${escaped(content)}</text>`;
}

function line(x1: number, y1: number, x2: number, y2: number, colour: string, size = 1): string {
  return `<line x1="${x1}" y1="${y1}" x2="${x2}" y2="${y2}" stroke="${colour}" stroke-width="${size}"/>`;
}

/** The powers of ten that enclose every ratio and target. */
function decadesOf(rows: readonly Charted[]): number[] {
  const powers = rows
    .flatMap(({ ratio, row }) => [ratio.lowest, ratio.highest, row.target?.bound ?? 1])
    .filter((value) => value > 0)
    .map(Math.log10);
  const first = Math.floor(Math.min(-1, ...powers));
  const last = Math.ceil(Math.max(1, ...powers));
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

function band({ row: { target } }: Charted, y: number, xOf: Scale): string[] {
  if (target?.of !== 'ratio') return [];
  const x = xOf(target.bound);
  const [from, to] = target.is === '≥' ? [x, plotRight] : [plotLeft, x];
  return [
    `<rect x="${from}" y="${y - 8}" width="${to - from}" height="16" fill="${colours.band}"/>`,
    line(x, y - 8, x, y + 8, '#000', 2),
  ];
}

function marks({ row, ratio, isMet }: Charted, y: number, xOf: Scale): string[] {
  const colour = isMet === undefined ? colours.plain : isMet ? colours.met : colours.missed;
  return [
    text(plotLeft - 12, y + 4, 'end', `${row.work} ÷ ${row.against}`),
    line(xOf(ratio.lowest), y, xOf(ratio.highest), y, colour, 2),
    `<circle cx="${xOf(ratio.median)}" cy="${y}" r="4" fill="${colour}"/>`,
    text(width - 12, y + 4, 'end', `${figure(ratio.median)}×`),
  ];
}

export function chart(summaries: readonly Summary[]): string {
  const rows = summaries.filter((summary): summary is Charted => summary.ratio !== undefined);
  const decades = decadesOf(rows);
  const decadeWidth = (plotRight - plotLeft) / (decades.length - 1);
  const xOf: Scale = (ratio) =>
    Math.round(plotLeft + decadeWidth * Math.max(0, Math.log10(ratio) - Math.min(...decades)));
  const yOf = (index: number): number => top + (index + 0.5) * lineHeight;
  const bottom = top + rows.length * lineHeight;
  const title =
    "Quorate's figure divided by the other, on a log scale. Dot: median. Line: range. Green band: meets the target.";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${bottom + 12}" font-family="sans-serif" font-size="12">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(width / 2, 20, 'middle', title),
    ...rows.flatMap((row, index) => band(row, yOf(index), xOf)),
    ...decades.flatMap((power) => [
      line(xOf(10 ** power), top, xOf(10 ** power), bottom, power === 0 ? '#57606a' : '#d0d7de'),
      text(xOf(10 ** power), top - 8, 'middle', `${figure(10 ** power)}×`),
    ]),
    ...rows.flatMap((row, index) => marks(row, yOf(index), xOf)),
    '</svg>\n',
  ].join('\n');
}
