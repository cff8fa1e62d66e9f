// A patch names only the fields that it changes, so patches to different fields never undo each other.

import { LimitError } from '../base/errors.ts';
import type { KeyReason } from './key-reasons.ts';
import { sampleOf } from './key-reasons.ts';
import type { StateKey } from './keys.ts';
import { decodeValue, encodeValue, isPlainObject } from './value.ts';

/** The names that lead to a field. */
export type Path = readonly string[];

export interface Patch {
  readonly kind: 'patch';
  readonly key: StateKey;
  /** An object. It is merged into the stored one, and so is each object within it. */
  readonly value: Uint8Array;
  /** Removed after that. */
  readonly unset: readonly Path[];
}

type Fields = Record<string, unknown>;

/** The new value, or why there is none. An absent key stays absent: half a document is no use. */
export function applyPatch(
  stored: Uint8Array | null | undefined,
  patch: Patch,
): Uint8Array | KeyReason {
  const { key } = patch;
  if (!stored) return { code: 'not-object', key };
  const document = decodeValue(stored);
  if (!isPlainObject(document)) return { code: 'not-object', key, found: sampleOf(stored) };
  const set = decodeValue(patch.value);
  if (isPlainObject(set)) mergeInto(document, set);
  for (const path of patch.unset) {
    const parent = valueAt(document, path.slice(0, -1));
    if (isPlainObject(parent)) delete parent[path.at(-1) as string];
  }
  try {
    return encodeValue(document);
  } catch (error) {
    if (!(error instanceof LimitError)) throw error;
    return { code: 'too-large', key };
  }
}

export function valueAt(root: unknown, path: Path): unknown {
  let value = root;
  for (const name of path)
    value = isPlainObject(value) && Object.hasOwn(value, name) ? value[name] : undefined;
  return value;
}

function mergeInto(target: Fields, set: Fields): void {
  for (const [name, value] of Object.entries(set)) {
    const held = valueAt(target, [name]);
    if (isPlainObject(value) && isPlainObject(held)) mergeInto(held, value);
    // Defined and not assigned, so that `__proto__` stays an ordinary field.
    else
      Object.defineProperty(target, name, {
        value,
        enumerable: true,
        writable: true,
        configurable: true,
      });
  }
}

/** Where a user's changes say `undefined`. Call it after `encodeValue`, which bounds the depth. */
export function undefinedPathsIn(changes: Fields, above: Path = []): Path[] {
  return Object.entries(changes).flatMap(([name, value]) => {
    if (value === undefined) return [[...above, name]];
    return isPlainObject(value) ? undefinedPathsIn(value, [...above, name]) : [];
  });
}
