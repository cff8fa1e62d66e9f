// Checks the shape of JSON that a peer has sent, which may be anything.

export function isRecord(value: unknown): value is Readonly<Record<string, unknown>> {
  return typeof value === 'object' && value !== null;
}

export function isText(value: unknown): value is string {
  return typeof value === 'string';
}

export function isNumber(value: unknown): value is number {
  return Number.isFinite(value);
}

export function isAmount(value: unknown): value is number {
  return typeof value === 'number' && value >= 0 && value <= Number.MAX_SAFE_INTEGER;
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export function isListOf(
  value: unknown,
  isItem: (item: unknown) => boolean,
  maxLength: number = Number.POSITIVE_INFINITY,
): value is unknown[] {
  return Array.isArray(value) && value.length <= maxLength && value.every(isItem);
}
