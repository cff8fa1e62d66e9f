import { formatBytes, limits } from '../../../base/limits.ts';
import type { Reason, Wording } from '../../../base/reason.ts';
import { excerpt, grouped, quoted } from '../../../base/words.ts';
import type { StateKey } from '../../keys.ts';
import { describeKey } from '../../keys.ts';

type Limit = 'steps' | 'memory' | 'depth' | 'stack' | 'keys' | 'bytes' | 'result';

const exceeded: Record<Limit, () => string> = {
  steps: () => `took more than ${grouped(limits.maxProcedureSteps)} steps`,
  memory: () => `used more than ${formatBytes(limits.maxProcedureMemoryBytes)} of memory`,
  depth: () => 'nested its calls too deeply',
  stack: () => 'overran its stack',
  keys: () => `read and wrote more than ${grouped(limits.maxProcedureOperations)} keys`,
  bytes: () => `read and wrote more than ${formatBytes(limits.maxTransactionBytes)}`,
  result: () => `returned more than ${formatBytes(limits.maxResultBytes)}`,
};

/** How a run ends badly. It does so at the same step on every replica. */
export type RunReason =
  | { readonly code: 'procedure-stuck' | 'procedure-broken' | 'procedure-mutation' }
  | { readonly code: 'procedure-limit'; readonly limit: Limit }
  | { readonly code: 'procedure-threw'; readonly message: string }
  | { readonly code: 'procedure-failed'; readonly cause: Reason }
  | { readonly code: 'procedure-bad-request'; readonly message?: string; readonly request?: string }
  | {
      readonly code: 'procedure-reserved-key' | 'procedure-outside-writes';
      readonly key: StateKey;
    };

export type ProcedureReason = (RunReason | { readonly code: 'no-procedure' }) & {
  readonly name: string;
};

export const maxMessageLength = 500;

const the = (name: string): string => `the procedure ${quoted(name)}`;

export const procedureWording: Wording<ProcedureReason> = {
  'no-procedure': ({ name }) => `there is no procedure ${quoted(name)}`,
  'procedure-stuck': ({ name }) => `${the(name)} waits for something that will never come`,
  'procedure-broken': ({ name }) => `${the(name)} broke the objects that it is run with`,
  'procedure-mutation': ({ name }) => `${the(name)} may only put, delete, patch and add`,
  'procedure-limit': ({ name, limit }) => `${the(name)} ${exceeded[limit]()}`,
  'procedure-threw': ({ name, message }) =>
    `${the(name)} threw: ${excerpt(message, maxMessageLength)}`,
  'procedure-failed': ({ name, cause }, describe) => `${the(name)} failed: ${describe(cause)}`,
  'procedure-bad-request': ({ name, message, request = '' }) =>
    `${the(name)} failed: ${message ?? `it gave a key, a value or an option that is malformed or too large, in ${excerpt(request)}`}`,
  'procedure-reserved-key': ({ name, key }) =>
    `${the(name)} wrote the reserved key ${describeKey(key)}, which is not under a reserved prefix in the call's "writes"`,
  'procedure-outside-writes': ({ name, key }) =>
    `${the(name)} wrote ${describeKey(key)}, which is not under the call's "writes"`,
};
