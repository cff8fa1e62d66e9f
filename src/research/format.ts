import { grouped } from '../base/words.ts';

export function formatMinutes(minutes: number): string {
  if (!Number.isFinite(minutes)) return 'never';
  if (minutes > 0 && minutes < 1) return String(Number(minutes.toPrecision(2)));
  return minutes < 1000 ? minutes.toFixed(1) : grouped(Math.round(minutes));
}

export function formatShare(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}
