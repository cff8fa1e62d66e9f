// Stored procedures: functions that every replica runs in a sandbox, at their place in the history.

import { decodeUtf8, encodeUtf8, toByteString, utf8Length } from '../../../base/bytes.ts';
import { InvalidInputError, LimitError } from '../../../base/errors.ts';
import { formatBytes, limits } from '../../../base/limits.ts';
import type { KeyRange } from '../../../base/range.ts';
import { prefixRange } from '../../../base/range.ts';
import { isWellFormed } from '../../../base/text.ts';
import { describeInput, quoted } from '../../../base/words.ts';
import type { Feature } from '../../feature.ts';
import { trait } from '../../feature.ts';
import { parseLabel, parseList } from '../../fields.ts';
import type { Key, StateKey } from '../../keys.ts';
import { parsePrefix } from '../../keys.ts';
import type { Control } from '../../transaction.ts';
import type { Value } from '../../value.ts';
import type { ProcedureReason } from './reasons.ts';
import { procedureWording } from './reasons.ts';
import { boxed, ProcedureRun } from './run.ts';

export type ProcedureJson =
  | { define: string; source: string }
  | { undefine: string }
  /** With `writes`, the procedure may change only keys under those prefixes. */
  | { call: string; args?: unknown; writes?: readonly Key[] };

type Named<Kind extends string> = Control<Kind> & { readonly name: string };

declare module '../../transaction.ts' {
  interface FeatureMutations {
    define: Named<'define'> & { readonly source: string };
    undefine: Named<'undefine'>;
    call: Named<'call'> & {
      readonly args: unknown;
      readonly writes: readonly StateKey[] | undefined;
    };
  }
}

export const allProcedures: KeyRange = prefixRange('p');

const procedureKey = (name: string): StateKey => `p${toByteString(encodeUtf8(name))}`;

const describe = ({ kind, name }: Named<string>): string => `${kind} ${quoted(name)}`;

/** A run takes about as long as this many plain operations. */
const inSandbox = { cost: 50, traits: trait.runsCode, describe };

const unknown = (name: string): ProcedureReason => ({ code: 'no-procedure', name });

export const procedures: Feature = {
  name: 'procedures',
  edition: 1,
  rows: 'p',
  wording: procedureWording,
  mutations: {
    define: {
      ...inSandbox,
      control: {
        fields: ['source'],
        parse: ({ define, source }) => ({
          name: parseProcedureName(define),
          source: parseSource(source),
        }),
      },
      async apply(work, { name, source }) {
        const { result } = work;
        const reason = await new ProcedureRun(work, []).perform(name, { source });
        work.result = result;
        if (reason === undefined) work.set(procedureKey(name), encodeUtf8(source));
        return reason;
      },
    },
    undefine: {
      describe,
      control: { fields: [], parse: ({ undefine }) => ({ name: parseProcedureName(undefine) }) },
      async apply(work, { name }) {
        if ((await work.get(procedureKey(name))) === undefined) return unknown(name);
        work.set(procedureKey(name), null);
        return undefined;
      },
    },
    call: {
      ...inSandbox,
      control: {
        fields: ['args', 'writes'],
        subject: 'The call',
        parse: ({ call, args, writes }) => ({
          writes: writes === undefined ? undefined : parseList(writes, 'writes', parsePrefix),
          name: parseProcedureName(call),
          args,
        }),
      },
      async apply(work, { name, args, writes }) {
        const source = await work.get(procedureKey(name));
        if (source === undefined) return unknown(name);
        return new ProcedureRun(work, writes).perform(name, {
          source: decodeUtf8(source),
          args: boxed(args as Value | undefined),
        });
      },
    },
  },
};

export function parseProcedureName(input: unknown): string {
  return parseLabel(input, "A procedure's name");
}

function parseSource(input: unknown): string {
  if (typeof input !== 'string' || !isWellFormed(input))
    throw new InvalidInputError(
      `A procedure's source is the text of a function, not ${describeInput(input)}.`,
    );
  if (utf8Length(input) <= limits.maxProcedureBytes) return input;
  throw new LimitError(
    `The procedure is larger than ${formatBytes(limits.maxProcedureBytes)}. Split it up.`,
  );
}
