// Checks what a user says of a job or a worker.
import { isWellFormed, utf8Length } from '../base/bytes.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes } from '../base/limits.ts';
import { describeInput, quoted } from '../base/words.ts';
import { parseInteger, parseList } from '../machine/fields.ts';
import { isPlainObject } from '../machine/value.ts';
import { jobLimits } from './limits.ts';
import { flawInName, type Spec } from './pool/rows.ts';
import type { JobOptions } from './types.ts';

const defaultMb = 1_024;
const defaultTimeLimitMs = 86_400_000;

function parseArgument(input: unknown, at: string): string {
  if (typeof input === 'string' && isWellFormed(input) && !input.includes('\0')) return input;
  throw new InvalidInputError(`${at} must be text without a NUL, not ${describeInput(input)}.`);
}

export function parseWord(input: unknown, subject: string): string {
  if (typeof input === 'string' && /^[\p{L}\p{N}][\p{L}\p{N}._:=-]{0,63}$/u.test(input))
    return input;
  throw new InvalidInputError(
    `${subject} is up to 64 letters, digits and . _ : = -, not ${describeInput(input)}.`,
  );
}

export function parseLabels(input: unknown): string[] {
  const labels = [...new Set(parseList(input, 'labels', (one) => parseWord(one, 'A label')))];
  if (labels.length <= jobLimits.maxLabels) return labels;
  throw new LimitError(`There may be at most ${jobLimits.maxLabels} labels.`);
}

export function parseJobId(input: unknown, mayBeOfArray = true): string {
  const pattern = mayBeOfArray ? /^[\w-]{1,64}(\.\d{1,5})?$/ : /^[\w-]{1,64}$/;
  if (typeof input === 'string' && pattern.test(input)) return input;
  throw new InvalidInputError(
    `A job's id is up to 64 letters, digits, - and _; not ${describeInput(input)}.`,
  );
}

/** A path within a job's directory. */
export function parseOutput(input: unknown): string {
  const path = parseArgument(input, 'An output').replace(/^(\.\/)+|\/+$/g, '');
  const flaw = flawInName(path);
  if (flaw === undefined) return path;
  throw new InvalidInputError(
    `The output ${quoted(input as string)} ${flaw}. Give a path within the job's directory.`,
  );
}

function parseEnv(input: unknown = {}): Record<string, string> {
  if (!isPlainObject(input))
    throw new InvalidInputError(`"env" must be an object of texts, not ${describeInput(input)}.`);
  return Object.fromEntries(
    Object.entries(input).map(([name, value]) => {
      if (!/^[A-Za-z_]\w*$/.test(name) || name.startsWith('QUORATE_'))
        throw new InvalidInputError(
          `A variable's name is letters, digits and _, and does not start with QUORATE_; not ${quoted(name)}.`,
        );
      return [name, parseArgument(value, `The variable ${name}`)];
    }),
  );
}

const optional = <T>(input: unknown, parse: (input: unknown) => T): T | undefined =>
  input === undefined ? undefined : parse(input);

export function parseSpec(
  given: unknown,
  options: JobOptions,
  submitter: string,
): Omit<Spec, 'id' | 'nonce' | 'inputs' | 'directories' | 'submittedAtMs'> {
  if (!Array.isArray(given) || !given[0])
    throw new InvalidInputError(
      'A command is a program and its arguments, as in ["make", "test"]. No shell splits it.',
    );
  const command = parseList(given, 'The command', parseArgument);
  const env = parseEnv(options.env);
  if (utf8Length([...command, ...Object.entries(env).flat()].join(' ')) > jobLimits.maxCommandBytes)
    throw new LimitError(
      `The command and its variables are longer than ${formatBytes(jobLimits.maxCommandBytes)}. Pass the data as an input file.`,
    );
  const nodes = parseInteger(options.nodes ?? 1, 'nodes', 1, jobLimits.maxNodes);
  const { maxLatencyMs } = options;
  if (
    maxLatencyMs !== undefined &&
    !(nodes > 1 && Number.isFinite(maxLatencyMs) && maxLatencyMs > 0)
  )
    throw new InvalidInputError(
      'A limit on latency is a number above 0, for a job on several nodes.',
    );
  const outputs = parseList(options.outputs, 'outputs', parseOutput);
  if (outputs.length > jobLimits.maxFiles)
    throw new LimitError('The job has too many outputs. Name a directory.');
  return {
    format: 1,
    name: optional(options.name, (name) => {
      const text = parseArgument(name, 'The name');
      if (text.length <= 200) return text;
      throw new LimitError("A job's name has at most 200 characters.");
    }),
    command,
    env,
    needs: {
      cpus: parseInteger(options.cpus ?? 1, 'cpus', 1, 1 << 20),
      memoryMb: parseInteger(options.memoryMb ?? defaultMb, 'memoryMb', 1, 2 ** 40),
      diskMb: parseInteger(options.diskMb ?? defaultMb, 'diskMb', 1, 2 ** 40),
      platform: optional(options.platform, (one) => parseWord(one, 'A platform')),
      labels: parseLabels(options.labels),
      submitter,
    },
    timeLimitMs: parseInteger(
      options.timeLimitMs ?? defaultTimeLimitMs,
      'timeLimitMs',
      1,
      jobLimits.maxTimeLimitMs,
    ),
    retries: parseInteger(options.retries ?? 0, 'retries', 0, jobLimits.maxRetries),
    array: optional(options.array, (count) => parseInteger(count, 'array', 1, jobLimits.maxArray)),
    nodes,
    maxLatencyMs,
    outputs,
  };
}
