import { fromJson } from '../../machine/tagged-json.ts';
import type { Value } from '../../machine/value.ts';
import { isJson, parseJson } from './json.ts';

export { parseTransactionText as parseTransaction } from '../../http/transaction-text.ts';

/** JSON if it parses, else text. */
export function parseValue(text: string, subject: string): Value {
  return isJson(text) ? fromJson(parseJson(text, subject)) : text;
}

export function parseIfEquals(text: string | undefined): Value | undefined {
  return text === undefined ? undefined : parseValue(text, '--if-equals');
}
