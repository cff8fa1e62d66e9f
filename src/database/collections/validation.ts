import type { StandardSchemaV1 } from '@standard-schema/spec';
import { InvalidInputError, ValidationError } from '../../base/errors.ts';
import { describeInput, excerpt } from '../../base/words.ts';
import { valueAt } from '../../machine/patch.ts';
import { encodeValue, equalValues, isPlainObject } from '../../machine/value.ts';

const issuesShown = 5;

type Fields = Record<string, unknown>;

export function parseValidator(input: unknown): StandardSchemaV1 | undefined {
  const schema = input as Partial<StandardSchemaV1> | null | undefined;
  if (input === undefined || typeof schema?.['~standard']?.validate === 'function')
    return schema as StandardSchemaV1 | undefined;
  throw new InvalidInputError(
    `"schema" must be a Standard Schema validator, as those of Zod, Valibot and ArkType are; not ${describeInput(input)}.`,
  );
}

/** Gives what the validator makes of the document. It waits only for one that is asynchronous, so writes keep their order. */
export function validate(
  schema: StandardSchemaV1 | undefined,
  document: unknown,
  subject: string,
): Fields | Promise<Fields> {
  const judge = (result: StandardSchemaV1.Result<unknown>): Fields => {
    if (result.issues) throw refusal(result.issues, subject);
    if (isPlainObject(result.value)) return result.value;
    throw new InvalidInputError(
      `${subject} must be an object, not ${describeInput(result.value)}.`,
    );
  };
  const result = schema ? schema['~standard'].validate(document) : { value: document };
  return result instanceof Promise ? result.then(judge) : judge(result);
}

function refusal(found: readonly StandardSchemaV1.Issue[], subject: string): ValidationError {
  const issues = found.map(({ path = [], message }) => ({
    path: Array.from(path, (step) => String(typeof step === 'object' ? step.key : step)).join('.'),
    message,
  }));
  const shown = issues
    .slice(0, issuesShown)
    .map(({ path, message }) => excerpt(path ? `${path}: ${message}` : message, 200));
  if (issues.length > issuesShown) shown.push(`and ${issues.length - issuesShown} more`);
  return new ValidationError(`${subject} does not meet its schema. ${shown.join('; ')}.`, issues);
}

interface Patched {
  /** The document as it is stored. */
  readonly stored: unknown;
  /** What the validator makes of it, without the changes and with them. */
  readonly before: unknown;
  readonly after: Fields;
}

/** The fields that `changes` names, and those that the validator derives from them, with the values that it gave them. */
export function asValidated(changes: Fields, { stored, before, after }: Patched): Fields {
  const names = new Set([changes, before, after].flatMap((part) => Object.keys(fieldsOf(part))));
  const entries = [...names].flatMap((name): [string, unknown][] => {
    const [change, held, old, value] = [changes, stored, before, after].map((part) =>
      valueAt(part, [name]),
    );
    const isNamed = Object.hasOwn(changes, name);
    const isRemoved = isNamed && change === undefined;
    // A field that the validator merely drops is left as it is.
    if (value === undefined) return isRemoved || old !== undefined ? [[name, undefined]] : [];
    if (!isPlainObject(value) || !isPlainObject(held)) {
      const isSame = old !== undefined && equalValues(encodeValue(old), encodeValue(value));
      return isNamed || !isSame ? [[name, value]] : [];
    }
    const inner = { stored: held, before: isRemoved ? held : old, after: value };
    const fields = asValidated(fieldsOf(change), inner);
    return isNamed || Object.keys(fields).length > 0 ? [[name, fields]] : [];
  });
  return Object.fromEntries(entries);
}

function fieldsOf(value: unknown): Fields {
  return isPlainObject(value) ? value : {};
}
