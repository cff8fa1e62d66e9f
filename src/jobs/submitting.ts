import { encodeUtf8, toHex } from '../base/bytes.ts';
import { InvalidInputError, LimitError, messageOf, RejectedError } from '../base/errors.ts';
import { grouped, quoted } from '../base/words.ts';
import type { Database } from '../database/database.ts';
import { parseText } from '../database/options.ts';
import { openFiles } from '../files/index.ts';
import { parseList } from '../machine/fields.ts';
import { parseJobId, parseSpec } from './parsing.ts';
import { type JobFiles, storeFiles } from './pool/job-files.ts';
import {
  asSpec,
  firstStateOf,
  inputFolder,
  keyOf,
  type SignedSpec,
  type Spec,
} from './pool/rows.ts';
import { gatherInputs } from './running/gathering.ts';
import { bytesPerMb } from './running/launch.ts';
import type { JobOptions } from './types.ts';

export const signedFor = 'job';

export const idsOf = ({ id, array }: Spec): string[] =>
  array === undefined ? [id] : Array.from({ length: array }, (_, index) => `${id}.${index}`);

/** A spec without its submitter, nonce and time, to tell whether a submission is a repeat. */
const gistOf = (spec: Spec): string =>
  JSON.stringify({
    ...spec,
    env: Object.entries(spec.env).sort(),
    needs: { ...spec.needs, submitter: undefined },
    nonce: undefined,
    submittedAtMs: undefined,
  });

/** The job is on this member's disk when it resolves, and needs nobody for that. */
export async function submitJob(
  db: Database,
  command: unknown,
  options: JobOptions,
  gather: (paths: readonly string[]) => Promise<JobFiles> = gatherInputs,
): Promise<string> {
  const { signal } = options;
  const { environment } = db;
  const given = parseSpec(command, options, db.id);
  const id =
    options.id === undefined ? toHex(environment.randomBytes(6)) : parseJobId(options.id, false);
  const { jobFiles, directories } = await gather(
    parseList(options.inputs, 'inputs', (one) => parseText(one, 'An input')),
  );
  const inputMb = Math.ceil(jobFiles.reduce((sum, { size }) => sum + size, 0) / bytesPerMb);
  if (inputMb > given.needs.diskMb)
    throw new LimitError(
      `The inputs take ${grouped(inputMb)} MB, and the job has ${grouped(given.needs.diskMb)} MB of disk. Ask for more.`,
    );

  const key = keyOf('spec', id);
  const nonce = toHex(environment.randomBytes(6));
  let existing = await db.local.get(key);
  const folder = inputFolder({ id, nonce });
  const isStored = existing === undefined && jobFiles.length > 0;
  const inputs = await storeFiles(jobFiles, {
    target: isStored ? { files: await openFiles(db), folder, signal } : undefined,
    onFlaw({ name }, error) {
      throw new InvalidInputError(`Cannot read the input ${name}: ${messageOf(error)}.`);
    },
  });
  const submittedAtMs = Math.max(0, Math.floor(environment.nowMs()));
  const spec: Spec = { ...given, id, nonce, inputs, directories, submittedAtMs };
  if (existing === undefined)
    try {
      await record(db, spec, signal);
      return id;
    } catch (error) {
      existing = error instanceof RejectedError ? await db.local.get(key) : undefined;
      if (existing === undefined) throw error;
    }
  const earlier = asSpec(existing);
  if (earlier && gistOf(earlier) === gistOf(spec)) return id;
  throw new InvalidInputError(
    `The id ${quoted(id)} belongs to a job with another command, other options or other inputs. Choose a new id, or remove that job.`,
  );
}

async function record(db: Database, spec: Spec, signal: AbortSignal | undefined): Promise<void> {
  const [key, json] = [keyOf('spec', spec.id), JSON.stringify(spec)];
  const value: SignedSpec = { json, signature: db.members.sign(signedFor, encodeUtf8(json)) };
  const jobs = idsOf(spec).map((one) => ({ put: keyOf('open', one), value: firstStateOf(spec) }));
  await db.submit(
    { if: [{ key, absent: true }], then: [{ put: key, value }, ...jobs] },
    { signal },
  );
}
