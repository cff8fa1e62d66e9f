// Why a write was rejected, as a code with fields. The words are chosen only when it is shown.
import { ProtocolError } from './errors.ts';
import { compareStrings } from './text.ts';
import { quoted } from './words.ts';

/** Its fields are JSON. A field named `key` holds the row key that the reason is about. */
export interface Reason {
  readonly code: string;
}

/** Edition 1 stores only a reason's words, so that is all that can be read back. */
export interface TextReason {
  readonly code: 'text';
  readonly text: string;
}

/** The words for each of these reasons. `describe` gives those of a reason within one. */
export type Wording<Of extends Reason> = {
  readonly [Code in Of['code']]: (
    reason: Of & { readonly code: Code },
    describe: (inner: Reason) => string,
  ) => string;
};

type AnyWording = Readonly<
  Record<string, (reason: never, describe: (inner: Reason) => string) => string>
>;

export const textReason = (text: string): TextReason => ({ code: 'text', text });

export const isTextReason = (reason: Reason): reason is TextReason => reason.code === 'text';

export function describeWith(wording: AnyWording, reason: Reason): string {
  if (isTextReason(reason)) return reason.text;
  // Newer software may have passed it on.
  if (!Object.hasOwn(wording, reason.code)) return `it failed with the code ${quoted(reason.code)}`;
  return (wording[reason.code] as AnyWording[string])(reason as never, (inner) =>
    describeWith(wording, inner),
  );
}

/** No reason's words begin with it, so one text field of a row can hold either form. */
const codedMark = '\0';

/** Fields are sorted, so that the bytes do not depend on how the code spells the object. */
export function encodeReason(reason: Reason): string {
  if (isTextReason(reason)) return reason.text;
  const sorted = (_: string, value: unknown): unknown =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => compareStrings(a, b)))
      : value;
  return codedMark + JSON.stringify(reason, sorted);
}

/** Throws `ProtocolError`. */
export function decodeReason(text: string): Reason {
  if (!text.startsWith(codedMark)) return textReason(text);
  try {
    const reason: Reason = JSON.parse(text.slice(codedMark.length));
    if (typeof reason.code === 'string') return reason;
  } catch {
    // The error below says it without the engine's words.
  }
  throw new ProtocolError('Malformed reason: it has no code.');
}
