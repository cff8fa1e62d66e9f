// What charts are made of. Each is one SVG that needs nothing else.
import { excerpt } from '../base/words.ts';

export const width = 1000;
export const height = 520;
export const plot = { left: 70, right: 650, top: 80, bottom: 455 };
export const legendLeft = 675;

export interface Heading {
  readonly title: string;
  readonly subtitle: string;
}

export function svgOf({ title, subtitle }: Heading, parts: readonly string[]): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img" font-family="Helvetica, Arial, 'DejaVu Sans', sans-serif" font-size="13" fill="#222">`,
    `<title>${escaped(title)}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(plot.left, 32, excerpt(title, 80), 'font-size="18" font-weight="bold"'),
    text(plot.left, 55, subtitle, 'fill="#555"'),
    ...parts,
    '</svg>\n',
  ].join('\n');
}

export function pageOf(title: string, svg: string): string {
  return [
    '<!doctype html>',
    '<html lang="en">',
    '<meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width">',
    `<title>${escaped(title)}</title>`,
    '<style>svg { max-width: 100%; height: auto }</style>',
    `${svg}</html>\n`,
  ].join('\n');
}

export function axisTitles(across: string, up: string, left = 20): string[] {
  const middle = (plot.top + plot.bottom) / 2;
  return [
    text((plot.left + plot.right) / 2, plot.bottom + 46, across, 'text-anchor="middle"'),
    text(left, middle, up, `text-anchor="middle" transform="rotate(-90 ${left} ${middle})"`),
  ];
}

export function gridLine(path: string): string {
  return `<path d="${path}" stroke="#e4e4e4"/>`;
}

export function text(across: number, down: number, content: string, attributes = ''): string {
  return `<text x="${Math.round(across)}" y="${Math.round(down)}" ${attributes}>${escaped(content)}</text>`;
}

/** XML has no way to write most control characters, so `excerpt` spells them out. */
function escaped(content: string): string {
  return excerpt(content, Number.POSITIVE_INFINITY)
    .replace(/[\ufffe\uffff]/g, '\ufffd')
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
