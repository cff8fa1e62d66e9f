import * as library from '../base/errors.ts';

/** Turns errors into data that a transport can carry, and back. */
export interface ErrorCodec<Packed = PackedError> {
  pack(error: unknown): Packed;
  unpack(packed: Packed): Error;
}

/** Older software sends and reads only `code` and `message`. */
export interface PackedError {
  /** Absent unless the error is a `QuorateError`. */
  readonly code?: string;
  readonly message: string;
  /** The error's nearest class that the sender's codec knows. */
  readonly className?: string;
  readonly fields?: Readonly<Record<string, unknown>>;
}

/** Bounds the work on a field that refers to itself. */
const maxFieldDepth = 16;
const notFields = ['stack', 'message', 'code'];

/**
 * Carries an error with its class and every own field that JSON can hold. It knows the library's
 * classes and `ownClasses`. An error with neither a known class nor a code becomes `foreign(message)`.
 */
export function errorCodec(
  foreign: (message: string) => Error,
  ownClasses: Record<string, { prototype: Error }> = {},
): ErrorCodec {
  // Classes go by the names that they are exported under, as the browser's build renames them.
  const prototypes = new Map<string | undefined, Error>();
  const names = new Map<unknown, string>();
  for (const [name, { prototype }] of Object.entries({ ...library, ...ownClasses })) {
    if (!(prototype instanceof Error)) continue;
    prototypes.set(name, prototype);
    names.set(prototype, name);
  }
  const nearestClass = (value: unknown): string | undefined =>
    value ? (names.get(value) ?? nearestClass(Object.getPrototypeOf(value))) : undefined;
  return {
    pack(error) {
      const className = nearestClass(error);
      const code = error instanceof library.QuorateError ? error.code : undefined;
      const fields = className === undefined ? undefined : fieldsOf(error as Error);
      return { code, message: library.messageOf(error), className, fields };
    },
    unpack({ code, message, className, fields = {} }) {
      const prototype = prototypes.get(className);
      if (code === undefined && prototype === undefined) return foreign(message);
      // A subclass's constructor takes arguments of its own, so it is not run: its fields are copied.
      const error = code === undefined ? new Error(message) : library.errorFromCode(code, message);
      if (prototype) Object.setPrototypeOf(error, prototype);
      return Object.defineProperties(error, Object.getOwnPropertyDescriptors(fields));
    },
  };
}

function fieldsOf(error: Error): Record<string, unknown> {
  return Object.fromEntries(
    Object.getOwnPropertyNames(error)
      .filter((name) => !notFields.includes(name))
      .map((name) => [name, Reflect.get(error, name)])
      .filter(([, value]) => isJsonSafe(value, maxFieldDepth)),
  );
}

function isJsonSafe(value: unknown, depthLeft: number): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (value === null || value === undefined) return true;
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean';
  const isPlain = [Array.prototype, Object.prototype, null].includes(Object.getPrototypeOf(value));
  return (
    isPlain && depthLeft > 0 && Object.values(value).every((one) => isJsonSafe(one, depthLeft - 1))
  );
}
