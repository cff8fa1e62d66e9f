import { InvalidInputError } from '../base/errors.ts';
import { describeInput } from '../base/words.ts';
import { fromJson, type Json } from '../machine/tagged-json.ts';
import type { TransactionJson } from '../machine/transaction-json.ts';
import type { Value } from '../machine/value.ts';
import { parseJson } from './json-text.ts';

type JsonObject = { [field: string]: Json };

/** Only revives tags such as `$date`. The library checks the shape, and words the errors. */
export function parseTransactionText(text: string, subject: string): TransactionJson {
  const json = parseJson(text, subject);
  if (isObject(json)) return reviveBranch(json) as unknown as TransactionJson;
  throw new InvalidInputError(
    `${subject} holds ${describeInput(json)}. A transaction is an object such as {"then":[{"put":"a","value":1}]}.`,
  );
}

function reviveBranch(branch: JsonObject): Value {
  return mapFields(branch, (part, name) => {
    if (name === 'else' && isObject(part)) return reviveBranch(part);
    if (!Array.isArray(part)) return part;
    // Operand by operand, so that the transaction's own levels do not count as nesting.
    return part.map((step) => (isObject(step) ? mapFields(step, fromJson) : step));
  });
}

function mapFields(object: JsonObject, map: (item: Json, name: string) => Value): Value {
  return Object.fromEntries(Object.entries(object).map(([name, item]) => [name, map(item, name)]));
}

function isObject(json: Json): json is JsonObject {
  return typeof json === 'object' && json !== null && !Array.isArray(json);
}
