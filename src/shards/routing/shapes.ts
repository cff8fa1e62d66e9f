// Checks of what a peer sent, which may be anything.
import type { Place } from './place.ts';

export function isRecord(value: unknown): value is Readonly<Record<string, unknown>> {
  return typeof value === 'object' && value !== null;
}

export function isText(value: unknown): value is string {
  return typeof value === 'string';
}

export function isNumber(value: unknown): value is number {
  return Number.isFinite(value);
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export function isListOf(
  value: unknown,
  isItem: (item: unknown) => boolean,
  maxLength: number = Number.POSITIVE_INFINITY,
): boolean {
  return Array.isArray(value) && value.length <= maxLength && value.every(isItem);
}

export function isPlace(value: unknown): value is Place {
  return (
    isRecord(value) &&
    isText(value.prefix) &&
    isNumber(value.version) &&
    isText(value.shard) &&
    isListOf(value.owners, isText)
  );
}
