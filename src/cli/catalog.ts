// Every command's name, options and help. This file loads at each start, so it imports no code.
import type { CommandSpec, OptionSpec } from './command.ts';

const name: OptionSpec = {
  flags: '--name <name>',
  help: 'what other members call this replica',
  required: true,
};
const peerTimeout: OptionSpec = {
  flags: '--timeout <seconds>',
  help: 'give up after this long, with exit code 5',
};
const wait: OptionSpec = {
  flags: '--wait <seconds>',
  help: 'wait for the outcome: exit code 3 if rejected, 4 if still tentative',
};
const ifEquals: OptionSpec = {
  flags: '--if-equals <value>',
  help: 'only if the key holds this value',
};
const limit: OptionSpec = { flags: '--limit <count>', help: 'print at most this many' };
const committed: OptionSpec = { flags: '--committed', help: 'leave out tentative writes' };

const writeOptions: OptionSpec[] = [
  { flags: '--id <id>', help: 'make a retry safe: the same id applies once' },
  wait,
];
const viewOptions: OptionSpec[] = [
  committed,
  { flags: '--fresh', help: 'a linearizable read; waits for a quorum', conflicts: ['committed'] },
  { flags: '--timeout <seconds>', help: 'how long --fresh waits (default: 10)' },
];
const rangeOptions: OptionSpec[] = [
  { flags: '--gt <key>', help: 'only keys after this one' },
  { flags: '--gte <key>', help: 'only keys from this one on' },
  { flags: '--lt <key>', help: 'only keys before this one' },
  { flags: '--lte <key>', help: 'only keys up to this one' },
];

const replicas: CommandSpec[] = [
  {
    usage: 'init',
    summary: 'Create a space, with this replica as its first member',
    options: [
      name,
      {
        flags: '--rule <rule>',
        help: 'how the space elects, for life; resilient unless given',
        choices: ['resilient', 'plurality'],
      },
      { flags: '--weight <weight>', help: "this replica's voting weight (default: 1)" },
    ],
    examples: ['quorate init --name desk'],
    load: () => import('./commands/init.ts'),
  },
  {
    usage: 'invite',
    summary: 'Print a token that lets one new replica join',
    details: 'It works once, and only at the address where this replica serves. Keep it secret.',
    options: [
      { flags: '--weight <weight>', help: "the joiner's voting weight; 0 for none (default: 1)" },
      { flags: '--expires <time>', help: 'seconds, or such as 30m, 12h, 7d (default: 24h)' },
    ],
    examples: ['quorate invite', 'quorate invite --weight 0 --expires 15m'],
    load: () => import('./commands/invite.ts'),
  },
  {
    usage: 'join <token> <address>',
    summary: 'Create a replica of an existing space',
    details: 'The address is that of the replica that made the token.',
    options: [name, peerTimeout],
    examples: ['quorate -C van join "$TOKEN" ws://127.0.0.1:7447 --name van'],
    load: () => import('./commands/join.ts'),
  },
  {
    usage: 'serve',
    summary: 'Answer other members, and stay in sync with peers',
    details: 'Prints {"address": …} once it is ready, and runs until SIGINT or SIGTERM.',
    options: [
      { flags: '--listen <host:port>', help: 'port 0 picks a free one (default: 127.0.0.1:7447)' },
      { flags: '--peer <address>', help: 'stay in sync with it; may be repeated', repeats: true },
      { flags: '--mesh', help: 'also dial every member whose address a peer passes on' },
      { flags: '--advertise <address>', help: 'the address that other members should dial' },
    ],
    examples: ['quorate serve', 'quorate serve --listen 0.0.0.0:7447 --peer ws://desk.local:7447'],
    load: () => import('./commands/serve.ts'),
  },
  {
    usage: 'sync <address>',
    summary: 'Exchange writes and votes with one peer, once',
    options: [peerTimeout],
    examples: ['quorate sync ws://127.0.0.1:7447'],
    load: () => import('./commands/sync.ts'),
  },
  {
    usage: 'status',
    summary: 'Say what is pending, and whom to sync with',
    examples: ['quorate status', 'quorate status --json'],
    load: () => import('./commands/status.ts'),
  },
];

const writing: CommandSpec[] = [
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
    load: () => import('./commands/put.ts'),
  },
  {
    usage: 'add <key>',
    summary: 'Add to a number',
    details: 'A missing key counts as 0.',
    options: [
      { flags: '--by <number>', help: 'the amount; negative to subtract', required: true },
      { flags: '--min <number>', help: 'only if the result is at least this' },
      { flags: '--max <number>', help: 'only if the result is at most this' },
      ...writeOptions,
    ],
    examples: ['quorate add stock/gauze --by -3 --min 0'],
    load: () => import('./commands/add.ts'),
  },
  {
    usage: 'delete <key>',
    summary: 'Remove a key',
    options: [ifEquals, ...writeOptions],
    examples: [`quorate delete seat/12A --if-equals '{"guest":7}'`],
    load: () => import('./commands/delete.ts'),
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
    load: () => import('./commands/tx.ts'),
  },
  {
    usage: 'receipt <id>',
    summary: 'Say whether a write is tentative, committed or rejected',
    options: [wait],
    examples: ['quorate receipt order-17', 'quorate receipt order-17 --wait 60'],
    load: () => import('./commands/receipt.ts'),
  },
  {
    usage: 'rejections',
    summary: "List this replica's rejected writes, with their content",
    options: [
      { flags: '--dismiss <id>', help: 'take one off the list; may be repeated', repeats: true },
      { flags: '--dismiss-all', help: 'empty the list', conflicts: ['dismiss'] },
    ],
    examples: ['quorate rejections', 'quorate rejections --dismiss order-17'],
    load: () => import('./commands/rejections.ts'),
  },
];

const reading: CommandSpec[] = [
  {
    usage: 'get <key>',
    summary: "Print a key's value as JSON",
    options: viewOptions,
    examples: ['quorate get seat/12A', 'quorate get seat/12A --fresh --timeout 30'],
    load: () => import('./commands/get.ts'),
  },
  {
    usage: 'list [prefix]',
    summary: 'Print keys and values in key order',
    options: [
      ...viewOptions,
      ...rangeOptions,
      { flags: '--reverse', help: 'start from the last key' },
      limit,
    ],
    examples: ['quorate list seat/', 'quorate list order/ --reverse --limit 10 --json'],
    load: () => import('./commands/list.ts'),
  },
  {
    usage: 'watch [prefix]',
    summary: 'Print changes as they happen',
    details: 'A write shows again when it is committed or rejected.',
    options: [
      committed,
      ...rangeOptions,
      { flags: '--limit <count>', help: 'stop after this many changes' },
      { flags: '--timeout <seconds>', help: 'stop after this long' },
    ],
    examples: ['quorate watch seat/', 'quorate watch --committed --json'],
    load: () => import('./commands/watch.ts'),
  },
  {
    usage: 'log',
    summary: 'Print the final history, oldest first',
    options: [{ flags: '--since <slot>', help: 'start after this slot' }, limit],
    examples: ['quorate log', 'quorate log --since 40 --json'],
    load: () => import('./commands/log.ts'),
  },
];

const tables: CommandSpec[] = [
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
    load: () => import('./commands/import.ts'),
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
    load: () => import('./commands/export.ts'),
  },
];

const ofPattern = { conflicts: ['trace', 'experiment'] };
const ofTrace = { conflicts: ['pattern'] };
const ofQuestion = { conflicts: ['experiment'] };

const planning: CommandSpec[] = [
  {
    usage: 'sim',
    summary: 'Simulate whether your devices will commit, and how soon',
    details: 'A trace has one contact a row: a time and two devices. No replica is needed.',
    options: [
      { flags: '--trace <file>', help: 'who met whom, and when; - for standard input' },
      {
        flags: '--pattern <name>',
        help: 'generate the contacts instead',
        choices: ['pairs', 'ring', 'hub', 'shifts', 'sites'],
        ...ofPattern,
      },
      { flags: '--voters <count>', help: 'the best connected vote (default: 5)', ...ofQuestion },
      { flags: '--lost <count>', help: 'the best connected never turn up', ...ofQuestion },
      {
        flags: '--rule <rule>',
        help: 'resilient unless given',
        choices: ['resilient', 'plurality'],
        ...ofQuestion,
      },
      { flags: '--compare', help: 'run the other rule too', ...ofQuestion },
      {
        flags: '--write-every <contacts>',
        help: 'how often someone writes (default: 60; in a pattern, for about 100 writes)',
        ...ofQuestion,
      },
      { flags: '--chart <file>', help: 'draw the result in a .svg or .html file', ...ofQuestion },
      { flags: '--columns <t,a,b>', help: "where a trace's time and devices are", ...ofTrace },
      {
        flags: '--time-unit <unit>',
        help: "of a trace's numbers; seconds unless given",
        choices: ['ms', 's', 'm', 'h', 'd'],
        ...ofTrace,
      },
      { flags: '--encoding <name>', help: 'of a trace, such as windows-1250', ...ofTrace },
      { flags: '--devices <count>', help: 'in a pattern (default: 12)', ...ofPattern },
      { flags: '--rate <number>', help: 'contacts per device per hour (default: 2)', ...ofPattern },
      { flags: '--duration <time>', help: 'of a pattern (default: 4d)', ...ofPattern },
      { flags: '--seed <number>', help: 'of a pattern or an experiment (default: 1)' },
      {
        flags: '--experiment <name>',
        help: 'print the tables of a published experiment; takes about a minute',
        choices: ['hospital', 'vvwv', 'vvwv-disconnections', 'vvwv-steady', 'deno', 'holliday'],
      },
    ],
    examples: [
      'quorate sim --trace contacts.csv --voters 5 --lost 1',
      'quorate sim --pattern shifts --devices 12 --compare --chart shifts.svg',
      'quorate sim --experiment vvwv',
    ],
    load: () => import('./commands/sim.ts'),
  },
];

/** The commands, under their headings in the help. */
export const catalog: Record<string, readonly CommandSpec[]> = {
  Replicas: replicas,
  Writing: writing,
  Reading: reading,
  Tables: tables,
  Planning: planning,
};
