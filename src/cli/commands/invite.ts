import { InvalidInputError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import type { Role } from '../../consensus/records.ts';
import type { Context } from '../command.ts';
import { parseCount, parseDuration } from '../input/numbers.ts';

const dayMs = 24 * 3_600_000;

interface Input {
  weight?: string;
  role?: Role;
  expires?: string;
}

export async function run({ access, output }: Context, input: Input): Promise<void> {
  const weight = parseCount(input.weight, '--weight') ?? 1;
  const expiresInMs = parseDuration(input.expires, '--expires') ?? dayMs;
  if (expiresInMs === 0 || expiresInMs > limits.maxInvitationMs) {
    throw new InvalidInputError(
      `--expires must be above 0, and at most ${limits.maxInvitationMs / dayMs}d.`,
    );
  }
  const { role = 'admin' } = input;
  const token = await access.call('invite', { weight, role, expiresInMs });
  const expires = new Date(Date.now() + expiresInMs).toISOString();
  await output.result({ token, weight, role, expires }, token);
  if (output.json || !process.stdout.isTTY) return;
  await output.flush();
  output.note(
    `Works once, until ${expires}. Run \`quorate serve\` here, and on the new replica:\n  quorate join TOKEN ADDRESS --name NAME`,
  );
}
