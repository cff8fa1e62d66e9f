import type { CommandSpec } from '../command.ts';

export const tokens: CommandSpec = {
  usage: 'token',
  summary: 'Print a new bearer token for HTTP and the dashboard',
  details:
    'It works at this replica only, at once and until it is revoked. Only its hash is kept, so it cannot be shown again.',
  options: [
    { flags: '--read-only', help: 'it may not write' },
    { flags: '--jobs', help: "it may also submit jobs, which run in this member's name" },
    { flags: '--name <name>', help: 'what to list, log and revoke it by (default: token-N)' },
  ],
  examples: [
    'TOKEN=$(quorate token)',
    'curl -H "Authorization: Bearer $TOKEN" http://127.0.0.1:7447/v1/status',
    'quorate token --read-only --name prometheus',
  ],
  load: () => import('../commands/token/create.ts'),
  commands: [
    {
      usage: 'list',
      summary: 'Print the names of the tokens, and what each may do',
      examples: ['quorate token list'],
      load: () => import('../commands/token/list.ts'),
    },
    {
      usage: 'revoke <token>',
      summary: 'End a token, given its name or the token itself',
      details: 'A running serve refuses it at once, and ends its streams.',
      examples: ['quorate token revoke prometheus'],
      load: () => import('../commands/token/revoke.ts'),
    },
  ],
};
