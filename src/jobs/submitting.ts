import { basename, resolve } from 'node:path';
import { encodeUtf8, toHex } from '../base/bytes.ts';
import { InvalidInputError, messageOf, QuorateError, RejectedError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import type { Database } from '../database/database.ts';
import { parseText } from '../database/options.ts';
import { openFiles } from '../files/index.ts';
import { parseList } from '../state/fields.ts';
import { parseJobId, parseSpec } from './parsing.ts';
import { gather, type Piece, store } from './pool/luggage.ts';
import {
  firstState,
  type Input,
  inputPath,
  keyOf,
  type SignedSpec,
  type Spec,
} from './pool/rows.ts';
import type { JobOptions } from './types.ts';

export const signedFor = 'job';

export const idsOf = ({ id, array }: Spec): string[] =>
  array === undefined ? [id] : Array.from({ length: array }, (_, index) => `${id}.${index}`);

async function gatherInputs(paths: readonly string[]): Promise<Piece[]> {
  const pieces: Piece[] = [];
  const names = paths.map((path) => basename(resolve(path)));
  for (const [at, path] of paths.entries()) {
    const name = names[at] as string;
    if (names.indexOf(name) < at)
      throw new InvalidInputError(
        `Two inputs are named ${quoted(name)}. Put them in directories of their own.`,
      );
    await gather(resolve(path), name, pieces, true).catch((error: unknown) => {
      throw error instanceof QuorateError
        ? error
        : new InvalidInputError(`Cannot read the input ${path}: ${messageOf(error)}.`);
    });
  }
  return pieces;
}

/** The job is on this member's disk when it resolves, and needs nobody for that. */
export async function submitJob(
  db: Database,
  command: unknown,
  options: JobOptions,
): Promise<string> {
  const { signal } = options;
  const given = parseSpec(command, options, db.id);
  const id =
    options.id === undefined ? toHex(db.environment.randomBytes(6)) : parseJobId(options.id, false);
  const pieces = await gatherInputs(
    parseList(options.inputs, 'inputs', (one) => parseText(one, 'An input')),
  );
  const key = keyOf('spec', id);
  if ((await db.local.get(key)) !== undefined) return id;

  const inputs: Input[] = [];
  for (const { path, name, stats } of pieces) {
    const sha256 = await store(await openFiles(db), path, inputPath(id, name), signal).catch(
      (error: unknown) => {
        throw error instanceof QuorateError
          ? error
          : new InvalidInputError(`Cannot read the input ${path}: ${messageOf(error)}.`);
      },
    );
    inputs.push({ name, sha256, executable: (stats.mode & 0o100) !== 0 });
  }
  const spec: Spec = {
    ...given,
    id,
    inputs,
    submittedAtMs: Math.max(0, Math.floor(db.environment.nowMs())),
  };
  const json = JSON.stringify(spec);
  const value: SignedSpec = { json, signature: db.members.sign(signedFor, encodeUtf8(json)) };
  const then = [
    { put: key, value },
    ...idsOf(spec).map((one) => ({ put: keyOf('open', one), value: firstState })),
  ];
  await db
    .submit({ if: [{ key, absent: true }], then }, { signal })
    .catch(async (error: unknown) => {
      if (!(error instanceof RejectedError) || (await db.local.get(key)) === undefined) throw error;
    });
  return id;
}
