import { expect, it } from 'vitest';
import { pageOf } from '../report/svg.ts';
import { type Chart, chartSvg } from './chart.ts';

const chartHtml = (chart: Chart) => pageOf(chart.title, chartSvg(chart));

function chartOf(title: string, minutes: number[]) {
  const figures = { medianMinutes: 1, p90Minutes: 1, committedShare: 1, discardedShare: 0 };
  return { title, subtitle: title, results: [{ name: 'limit' as const, minutes, ...figures }] };
}

it.each([chartSvg, chartHtml])("escapes users' text in %o", (draw) => {
  const drawn = draw(chartOf('</title><script>&"\u0001\uffff', [1]));
  expect(drawn).toContain('&#60;/title&#62;&#60;script&#62;&#38;&#34;\\u0001\ufffd');
  expect(drawn).not.toContain('<script');
});

it.each([[[0]], [[Infinity]], [[0, 1e-6, 1e9, Infinity]], [[5, 5]]])('draws %j', (minutes) => {
  expect(chartSvg(chartOf('trace', minutes))).not.toMatch(/NaN|Infinity|undefined/);
});
