import { quoted } from '../../../base/words.ts';
import { looksLikeToken, Tokens } from '../../../http/tokens.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';

export async function run(
  { directory, output }: Context,
  { token }: { token: string },
): Promise<void> {
  const revoked = await new Tokens(directory).revoke(token);
  if (revoked === undefined) {
    // The token may be valid for another replica, so the message must not repeat it.
    const which = looksLikeToken(token) ? 'such token' : `token named ${quoted(token)}`;
    throw new CommandError(
      'NOT_FOUND',
      `This replica has no ${which}. \`quorate token list\` names them.`,
    );
  }
  await output.result({ revoked: revoked.name }, `Revoked ${revoked.name}.`);
}
