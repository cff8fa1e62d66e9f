import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Activity } from '../api.ts';
import { duration } from '../time.ts';

interface Props {
  points: Activity['delays'];
  nowMs: number;
  spanMs: number;
  label: string;
}

const height = 220;
const margin = { left: 56, right: 10, top: 12, bottom: 26 };
/** Points further apart than this have a time without commits between them, so no line. */
const neighbourMs = 7500;
/** The scale is logarithmic: connected voters take milliseconds, and absent ones hours. */
const levels = [1, 10, 100, 1e3, 1e4, 6e4, 6e5, 36e5, 216e5, 864e5, 6048e5, 31_536e6];

function levelsAround(points: Props['points']): number[] {
  if (points.length === 0) return levels.slice(0, 4);
  const least = Math.min(...points.map(({ medianMs }) => medianMs));
  const most = Math.max(...points.map(({ maxMs }) => maxMs));
  const first = levels.findLastIndex((level) => level <= least);
  const last = levels.findIndex((level) => level >= most);
  const start = Math.min(Math.max(first, 0), levels.length - 3);
  return levels.slice(start, last < 0 ? undefined : Math.max(last + 1, start + 3));
}

export function DelayChart({ points, nowMs, spanMs, label }: Props) {
  // Drawn at its real width, so that the labels keep their size on a phone.
  const frame = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(280);
  useLayoutEffect(() => {
    const element = frame.current as HTMLElement;
    const observer = new ResizeObserver(() => setWidth(element.clientWidth));
    observer.observe(element);
    return () => observer.disconnect();
  }, []);

  const ticks = levelsAround(points);
  const [low, high] = [ticks[0], ticks.at(-1)] as [number, number];
  const right = width - margin.right;
  const bottom = height - margin.bottom;
  const x = (atMs: number): number =>
    right - (Math.max(0, nowMs - atMs) / spanMs) * (right - margin.left);
  const y = (ms: number): number =>
    bottom - (Math.log(Math.max(ms, low) / low) / Math.log(high / low)) * (bottom - margin.top);
  const radius = Math.min(3.5, Math.max(1.5, (x(nowMs) - x(nowMs - 5000)) / 2));

  const medians = points.map(({ atMs, medianMs }, index) => {
    const isJoined = atMs - (points[index - 1]?.atMs ?? 0) < neighbourMs;
    return `${isJoined ? 'L' : 'M'}${x(atMs)} ${y(medianMs)}`;
  });
  const whiskers = points.map(
    ({ atMs, medianMs, maxMs }) =>
      `M${x(atMs)} ${y(medianMs)}V${y(maxMs)}m${-radius} 0h${2 * radius}`,
  );
  const steps = width < 480 ? [0, 0.4, 0.8] : [0, 0.2, 0.4, 0.6, 0.8];

  return (
    <div class="chart" ref={frame}>
      <svg width={width} height={height} role="img" aria-label={`Commit delay. ${label}`}>
        {ticks.map((ms) => (
          <g key={ms}>
            <path class="grid" d={`M${margin.left} ${y(ms)}H${right}`} />
            <text x={margin.left - 8} y={y(ms) + 4} text-anchor="end">
              {duration(ms)}
            </text>
          </g>
        ))}
        {steps.map((step) => (
          <text
            key={step}
            x={x(nowMs - step * spanMs)}
            y={height - 6}
            text-anchor={step === 0 ? 'end' : 'middle'}
          >
            {step === 0 ? 'now' : `${duration(step * spanMs)} ago`}
          </text>
        ))}
        <path class="slowest" d={whiskers.join('')} />
        <path class="median" d={medians.join('')} />
        {points.map(({ atMs, medianMs }) => (
          <circle key={atMs} cx={x(atMs)} cy={y(medianMs)} r={radius} />
        ))}
      </svg>
      <p class="legend quiet" aria-hidden="true">
        <svg width={12} height={12} aria-hidden="true">
          <circle cx={6} cy={6} r={3.5} />
        </svg>
        median of 5 seconds
        <svg width={12} height={12} aria-hidden="true">
          <path class="slowest" d="M6 12V1m-4 0h8" />
        </svg>
        slowest
      </p>
    </div>
  );
}
