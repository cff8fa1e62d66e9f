// Availability is drawn in nines, where the differences that matter are.
import { counted, excerpt } from '../../../base/words.ts';
import { availabilitiesOf } from '../../../consensus/quorum/analysis.ts';
import { type Gate, mostOf } from '../../../consensus/quorum/gates.ts';
import type { Option } from '../../../consensus/quorum/recommend.ts';
import type { Spec } from '../../../consensus/quorum/spec.ts';
import {
  axisTitles,
  gridLine,
  type Heading,
  legendLeft,
  plot,
  svgOf,
  text,
} from '../../../report/svg.ts';
import { saveChart } from '../../chart-file.ts';
import { CommandError } from '../../failure.ts';

interface Series {
  readonly label: string;
  /** Each point is an x value and a probability. */
  readonly points: readonly (readonly [number, number])[];
}

interface Across {
  readonly title: string;
  /** From the least to the greatest. */
  readonly ticks: readonly (readonly [place: number, label: string])[];
}

const maxNines = 7;
/** Okabe and Ito's palette, which colour-blind readers can tell apart. */
const colours = [
  '#0072b2',
  '#d55e00',
  '#999999',
  '#009e73',
  '#cc79a7',
  '#e69f00',
  '#56b4e9',
  '#000',
];
const dashes = ['none', '10 5', '2 4'];

const ninesOf = (chance: number): number =>
  Math.min(maxNines, -Math.log10(Math.max(0, 1 - chance)));
const percent = (nines: number): string =>
  `${(100 * (1 - 10 ** -nines)).toFixed(Math.max(0, Math.ceil(nines - 2)))}%`;

export function drawCurves(
  path: string,
  { text: spec, members, read, write }: Spec,
): Promise<void> {
  const places = Array.from({ length: 55 }, (_, step) => ninesOf(0.5) + step / 20);
  const uptimes = places.map((nines) => members.map(() => 1 - 10 ** -nines));
  const gates: [string, Gate][] = [
    [read === write ? 'Reads and writes' : 'Writes', write],
    ...(read === write ? [] : [['Fresh reads', read] as [string, Gate]]),
  ];
  if (!spec.startsWith('majority:'))
    gates.push([`A majority of ${members.length}`, mostOf([...members.keys()])]);
  const series = gates.flatMap(([label, gate]) => {
    const points = availabilitiesOf(gate, uptimes)?.map(
      (up, step) => [places[step] as number, up] as const,
    );
    return points ? { label, points } : [];
  });
  if (series[0]?.label !== gates[0]?.[0])
    throw new CommandError('USAGE', 'The rule is too intricate to chart. Leave out --chart.');
  const ticks = [0.5, 0.8, 0.9, 0.95, 0.99, 0.999].map(
    (up) => [ninesOf(up), `${Number((100 * up).toFixed(1))}%`] as const,
  );
  const subtitle = `${counted(members.length, 'member')} that are alike, and fail independently`;
  return draw(path, { title: spec, subtitle }, { title: "Each member's uptime", ticks }, series);
}

export function drawOptions(
  path: string,
  title: string,
  options: readonly Option[],
): Promise<void> {
  const series = options.map(({ spec, cost, availability }, index) => ({
    label: `${index + 1}. ${excerpt(spec, 32)}`,
    points: [[cost, availability] as const],
  }));
  const ticks = wholeTicks(0, Math.max(...options.map(({ cost }) => cost)) + 1);
  const subtitle = 'The best rule of each kind. The first is recommended';
  return draw(
    path,
    { title, subtitle },
    { title: 'Members needed for a call, on average', ticks },
    series,
  );
}

export function drawRounds(
  path: string,
  title: string,
  coteries: Record<string, { within: readonly number[] }>,
): Promise<void> {
  const series = Object.entries(coteries).map(([label, { within }]) => ({
    label,
    points: within.map((chance, index) => [index + 1, chance] as const),
  }));
  const ticks = wholeTicks(1, Math.max(2, series[0]?.points.length ?? 0));
  const subtitle = "By Barreto and Ferreira's model";
  return draw(
    path,
    { title, subtitle },
    { title: 'Rounds', ticks },
    series,
    'Chance of a decision',
  );
}

function wholeTicks(first: number, last: number): Across['ticks'] {
  const step = Math.ceil((last - first) / 10);
  return Array.from({ length: Math.ceil((last - first) / step) + 1 }, (_, index) => [
    first + index * step,
    String(first + index * step),
  ]);
}

function draw(
  path: string,
  heading: Heading,
  { title, ticks }: Across,
  series: readonly Series[],
  upTitle = 'Availability',
): Promise<void> {
  const [from = 0, to = 1] = [ticks[0]?.[0], ticks.at(-1)?.[0]];
  const top = Math.max(
    1,
    ...series.flatMap(({ points }) => points.map(([, up]) => Math.ceil(ninesOf(up)))),
  );
  const left = plot.left + 30;
  const x = (place: number): number =>
    Math.round(left + ((plot.right - left) * (place - from)) / (to - from));
  const y = (nines: number): number =>
    Math.round(plot.bottom - ((plot.bottom - plot.top) * nines) / top);

  const marks = series.map(({ label, points }, index) => {
    const [colour, down] = [colours[index % colours.length], plot.top + 10 + 26 * index];
    const shown = points.map(([place, up]) => [x(place), y(ninesOf(up))] as const);
    const line = (path: string): string =>
      `<path d="${path}" fill="none" stroke="${colour}" stroke-width="3" stroke-dasharray="${dashes[index % dashes.length]}"/>`;
    const dot = (across: number, up: number): string =>
      `<circle cx="${across}" cy="${up}" r="6" fill="${colour}"/>`;
    const [first = [0, 0]] = shown;
    const drawn =
      shown.length > 1
        ? [line(`M${shown.join('L')}`), line(`M${legendLeft} ${down - 4}h38`)]
        : [
            dot(...first),
            text(first[0] + 9, first[1] - 6, String(index + 1)),
            dot(legendLeft + 30, down - 4),
          ];
    return [...drawn, text(legendLeft + 46, down, label)];
  });
  const between =
    top <= 2 ? [0.25, 0.5, 0.75, 0.95].map(ninesOf).filter((nines) => nines < top) : [];
  const levels = [...Array.from({ length: top + 1 }, (_, nines) => nines), ...between];
  const svg = svgOf(heading, [
    ...levels.flatMap((nines) => [
      gridLine(`M${left} ${y(nines)}H${plot.right}`),
      text(left - 8, y(nines) + 4, percent(nines), 'text-anchor="end"'),
    ]),
    ...ticks.flatMap(([place, label]) => [
      gridLine(`M${x(place)} ${plot.top}V${plot.bottom}`),
      text(x(place), plot.bottom + 20, label, 'text-anchor="middle"'),
    ]),
    ...axisTitles(title, `${upTitle} (a step for each nine)`, 16),
    ...marks.toReversed().flat(),
  ]);
  return saveChart(path, heading.title, svg);
}
