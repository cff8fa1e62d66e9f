// The one-key writes, as the branches that they stand for.
import { InvalidInputError } from '../base/errors.ts';
import { fenceCondition } from '../machine/features/leases/leases.ts';
import { parseFlag } from '../machine/fields.ts';
import { parseKey, type StateKey } from '../machine/keys.ts';
import type { Branch, Condition } from '../machine/transaction.ts';
import { parseAdd, parsePatch } from '../machine/transaction-json.ts';
import { encodeValue } from '../machine/value.ts';
import type { AddOptions, DeleteOptions, PutOptions, WriteOptions } from './types.ts';

export function putBranch(userKey: unknown, value: unknown, options: PutOptions): Branch {
  const key = parseKey(userKey);
  return {
    conditions: conditionsOn(key, options),
    mutations: [{ kind: 'put', key, value: encodeValue(value) }],
  };
}

export function deleteBranch(userKey: unknown, options: DeleteOptions): Branch {
  const key = parseKey(userKey);
  return { conditions: conditionsOn(key, options), mutations: [{ kind: 'delete', key }] };
}

export function patchBranch(userKey: unknown, changes: unknown, options: DeleteOptions): Branch {
  const key = parseKey(userKey);
  return {
    conditions: conditionsOn(key, options),
    mutations: [parsePatch(key, changes, 'A patch')],
  };
}

export function addBranch(userKey: unknown, by: unknown, options: AddOptions): Branch {
  return { conditions: fencesOf(options), mutations: [parseAdd(parseKey(userKey), by, options)] };
}

export function fencesOf({ fence }: WriteOptions): Condition[] {
  return fence === undefined ? [] : [fenceCondition(fence)];
}

function conditionsOn(key: StateKey, options: PutOptions): Condition[] {
  return options.fence === undefined
    ? demandsOn(key, options)
    : [...fencesOf(options), ...demandsOn(key, options)];
}

function demandsOn(key: StateKey, options: PutOptions): Condition[] {
  const ifAbsent = parseFlag(options.ifAbsent, 'ifAbsent');
  // `{ ifEquals: await db.get(key) }` must not turn into no condition when the key is absent.
  if (options.ifEquals === undefined)
    return ifAbsent || 'ifEquals' in options ? [{ kind: 'absent', key }] : [];
  if (ifAbsent)
    throw new InvalidInputError(
      'A key cannot both be absent and equal a value. Give one condition.',
    );
  return [{ kind: 'equals', key, value: encodeValue(options.ifEquals, '"ifEquals"') }];
}
