const units = [
  [86_400_000, 'd'],
  [3_600_000, 'h'],
  [60_000, 'min'],
  [1000, 's'],
] as const;

/** "4.2 ms", "38 s", "1.5 h". */
export function duration(ms: number): string {
  const [size, unit] = units.find(([size]) => ms >= size) ?? [1, 'ms'];
  const amount = ms / size;
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))}\u00a0${unit}`;
}

/** In whole units, so that a figure that counts up does not flicker. */
export function age(ms: number): string {
  const [size, unit] = units.find(([size]) => ms >= size) ?? [1000, 's'];
  return `${Math.max(0, Math.floor(ms / size))}\u00a0${unit}`;
}

export function clockTime(atMs: number): string {
  return new Date(atMs).toLocaleTimeString();
}
