import type { CommandSpec } from '../command.ts';
import { ifEquals, wait, writeOptions } from './options.ts';

export const writing: CommandSpec[] = [
  {
    usage: 'put <key> <value>',
    summary: 'Set a key',
    details: 'The value is JSON if it parses, else text. Give - to read it from standard input.',
    options: [
      { flags: '--if-absent', help: 'only if the key does not exist', conflicts: ['ifEquals'] },
      ifEquals,
      { flags: '--text', help: 'store the value as text, even if it parses as JSON' },
      ...writeOptions,
    ],
    examples: [
      `quorate put seat/12A '{"guest":7}' --if-absent --wait 30`,
      'quorate put zip 10001 --text',
      'quorate put settings - < settings.json',
    ],
    load: () => import('../commands/put.ts'),
  },
  {
    usage: 'add <key>',
    summary: 'Add to a number',
    details: 'A missing key counts as 0.',
    options: [
      { flags: '--by <number>', help: 'the amount; negative to subtract', required: true },
      { flags: '--min <number>', help: 'only if the result is at least this' },
      { flags: '--max <number>', help: 'only if the result is at most this' },
      { flags: '--escrow', help: "spend this replica's escrow, so that it cannot be rejected" },
      ...writeOptions,
    ],
    examples: ['quorate add stock/gauze --by -3 --min 0'],
    load: () => import('../commands/add.ts'),
  },
  {
    usage: 'delete <key>',
    summary: 'Remove a key',
    options: [ifEquals, ...writeOptions],
    examples: [`quorate delete seat/12A --if-equals '{"guest":7}'`],
    load: () => import('../commands/delete.ts'),
  },
  {
    usage: 'tx <file>',
    summary: 'Submit a transaction written as JSON',
    details: 'Give - to read it from standard input.',
    options: writeOptions,
    examples: [
      'quorate tx booking.json --wait 30',
      `echo '{"if":[{"key":"a","absent":true}],"then":[{"put":"a","value":1}]}' | quorate tx -`,
    ],
    load: () => import('../commands/tx.ts'),
  },
  {
    usage: 'receipt <id>',
    summary: 'Say whether a write is tentative, committed or rejected',
    options: [wait],
    examples: ['quorate receipt order-17', 'quorate receipt order-17 --wait 60'],
    load: () => import('../commands/receipt.ts'),
  },
  {
    usage: 'rejections',
    summary: "List this replica's rejected writes, with their content",
    options: [
      { flags: '--dismiss <id>', help: 'take one off the list; may be repeated', repeats: true },
      { flags: '--dismiss-all', help: 'empty the list', conflicts: ['dismiss'] },
    ],
    examples: ['quorate rejections', 'quorate rejections --dismiss order-17'],
    load: () => import('../commands/rejections.ts'),
  },
];
