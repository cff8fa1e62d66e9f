import type { CommandSpec } from '../command.ts';
import { rangeOptions, viewOptions, wait } from './options.ts';

export const tables: CommandSpec[] = [
  {
    usage: 'import <file>',
    summary: 'Put one key for each row of a CSV, TSV, JSON or JSON Lines file',
    details: 'The whole file is checked before anything is written. Give - for standard input.',
    options: [
      { flags: '--key <column>', help: 'the column that holds the keys', required: true },
      { flags: '--prefix <prefix>', help: 'put this before every key' },
      { flags: '--value <column>', help: 'store this column alone, not the whole row' },
      { flags: '--dry-run', help: 'check the file and print its columns; write nothing' },
      wait,
      {
        flags: '--text <column>',
        help: 'keep its numbers as text; may be repeated',
        repeats: true,
      },
      { flags: '--all-text', help: 'keep every number as text' },
      {
        flags: '--decimal <mark>',
        help: 'the decimal mark; also allows thousands separators',
        choices: ['point', 'comma'],
      },
      { flags: '--round', help: 'round decimals that have more digits than a number holds' },
      {
        flags: '--format <format>',
        help: 'found from the content unless given',
        choices: ['csv', 'tsv', 'json', 'jsonl'],
      },
      { flags: '--encoding <name>', help: 'such as windows-1250 or shift_jis' },
      { flags: '--delimiter <character>', help: 'what separates cells; or the word tab' },
      { flags: '--header-line <line>', help: 'the line that has the column names' },
      { flags: '--no-quotes', help: 'a double quote is an ordinary character' },
    ],
    examples: [
      'quorate import stock.csv --key sku --prefix stock/',
      'quorate import - --key key --value value < export.jsonl',
    ],
    load: () => import('../commands/import.ts'),
  },
  {
    usage: 'export [prefix]',
    summary: 'Write keys and values in key order, as JSON Lines or CSV',
    options: [
      { flags: '--format <format>', help: 'jsonl unless given', choices: ['jsonl', 'csv'] },
      { flags: '--bom', help: 'start CSV with a byte-order mark, which Excel needs for UTF-8' },
      ...viewOptions,
      ...rangeOptions,
    ],
    examples: ['quorate export --committed > all.jsonl', 'quorate export stock/ --format csv'],
    load: () => import('../commands/export.ts'),
  },
];
