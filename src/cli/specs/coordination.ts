import type { CommandFamily, CommandSpec, OptionSpec } from '../command.ts';
import { retryOptions, timeout, wait, writeOptions } from './options.ts';

const escrow: CommandFamily = {
  usage: 'escrow',
  summary: 'Set part of a counter aside, to spend offline',
  examples: [
    'quorate escrow take stock/gauze 20 --wait 30',
    'quorate add stock/gauze --by -3 --escrow',
  ],
  commands: [
    {
      usage: 'take <key> <amount>',
      summary: 'Set an amount aside for this replica',
      details: 'It can be spent once this is committed. The counter keeps its value until then.',
      options: [
        { flags: '--min <number>', help: 'how low the counter may go (default: 0)' },
        {
          flags: '--max <number>',
          help: 'take room to add instead, up to this',
          conflicts: ['min'],
        },
        ...writeOptions,
      ],
      examples: [
        'quorate escrow take stock/gauze 20 --wait 30',
        'quorate escrow take aboard 10 --max 120',
      ],
      load: () => import('../commands/escrow/take.ts'),
    },
    {
      usage: 'return <key> [amount]',
      summary: 'Give back some, or all that is unspent',
      options: retryOptions,
      examples: ['quorate escrow return stock/gauze'],
      load: () => import('../commands/escrow/return.ts'),
    },
    {
      usage: 'give <key> <amount> <member>',
      summary: 'Hand some on to another member',
      options: retryOptions,
      examples: ['quorate escrow give stock/gauze 5 van'],
      load: () => import('../commands/escrow/give.ts'),
    },
    {
      usage: 'list',
      summary: 'Print who has what',
      examples: ['quorate escrow list'],
      load: () => import('../commands/escrow/list.ts'),
    },
  ],
};

const waitForQuorum: OptionSpec = {
  flags: '--wait <seconds>',
  help: 'how long to wait for the commit (default: 10)',
};

const lease: CommandFamily = {
  usage: 'lease',
  summary: 'Keep a key or a prefix to one holder for a time',
  examples: [
    'FENCE=$(quorate lease acquire job/7 --ttl 30)',
    'quorate put job/7 done --fence "$FENCE"',
  ],
  commands: [
    {
      usage: 'acquire <key>',
      summary: 'Take a lease, and print its fence',
      details: 'Until it ends, only writes with --fence can change what it covers.',
      options: [
        { flags: '--ttl <seconds>', help: 'how long it lasts without a renewal', required: true },
        { flags: '--prefix', help: 'cover every key that starts with this one' },
        { flags: '--owner <text>', help: "shown to those kept out (default: this replica's name)" },
        { flags: '--id <id>', help: 'make a retry safe: the same id gives the same lease' },
        waitForQuorum,
      ],
      examples: [
        'quorate lease acquire job/7 --ttl 30',
        'quorate lease acquire ward/3/ --prefix --ttl 8h',
      ],
      load: () => import('../commands/lease/acquire.ts'),
    },
    {
      usage: 'renew <fence>',
      summary: "Start a lease's term again",
      options: [waitForQuorum],
      examples: ['quorate lease renew 4'],
      load: () => import('../commands/lease/renew.ts'),
    },
    {
      usage: 'release <fence>',
      summary: 'End a lease',
      options: [wait],
      examples: ['quorate lease release 4'],
      load: () => import('../commands/lease/release.ts'),
    },
    {
      usage: 'list',
      summary: 'Print the committed leases',
      examples: ['quorate lease list'],
      load: () => import('../commands/lease/list.ts'),
    },
  ],
};

const procedure: CommandFamily = {
  usage: 'procedure',
  summary: 'Keep JavaScript in the space, and run it as a write',
  examples: [
    'quorate procedure define seat seat.js',
    `quorate procedure call seat '{"guest":"Ada"}' --wait 30`,
  ],
  commands: [
    {
      usage: 'define <name> <file>',
      summary: 'Store a function: async (tx, args) => {…}',
      details: 'Give - to read it from standard input.',
      options: retryOptions,
      examples: [`echo '(tx, by) => tx.add("n", by)' | quorate procedure define bump -`],
      load: () => import('../commands/procedure/define.ts'),
    },
    {
      usage: 'call <name> [args]',
      summary: 'Run one at its place in the history',
      details:
        'The arguments are JSON if they parse, else text. Its result is shown once it is committed.',
      options: [
        {
          flags: '--writes <prefix>',
          help: 'it may change only keys under this; may be repeated',
          repeats: true,
        },
        ...writeOptions,
      ],
      examples: ['quorate procedure call bump 2 --wait 30'],
      load: () => import('../commands/procedure/call.ts'),
    },
    {
      usage: 'drop <name>',
      summary: 'Remove one',
      options: retryOptions,
      examples: ['quorate procedure drop bump'],
      load: () => import('../commands/procedure/drop.ts'),
    },
    {
      usage: 'list',
      summary: 'Print their names; with --json, their sources too',
      examples: ['quorate procedure list'],
      load: () => import('../commands/procedure/list.ts'),
    },
  ],
};

const writers: OptionSpec = {
  flags: '--writer <name>',
  help: 'divide the error only among these; may be repeated',
  repeats: true,
};

const bound: CommandFamily = {
  usage: 'bound',
  summary: 'Say how wrong reads under a prefix may be',
  examples: ['quorate bound set stock/ --numerical 20 --staleness 10m'],
  commands: [
    {
      usage: 'set <prefix>',
      summary: 'Set the bound on a prefix, for every replica',
      details: 'Reads and writes under it then wait until it is met, or fail with exit code 4.',
      options: [
        {
          flags: '--numerical <number>',
          help: 'the most that the writes which a read lacks may weigh',
        },
        {
          flags: '--unit <unit>',
          help: 'weigh what is added, or count writes (default: amount)',
          choices: ['amount', 'writes'],
        },
        { flags: '--order <count>', help: 'how many tentative writes a read may reflect' },
        { flags: '--staleness <seconds>', help: 'a read has every write that is older than this' },
        {
          flags: '--lazy',
          help: 'sync only when a call has to wait, and not at half of the bound',
        },
        { flags: '--timeout <seconds>', help: 'how long calls wait for it (default: 10)' },
        writers,
        {
          flags: '--at <name>',
          help: "bound only these members' reads; may be repeated",
          repeats: true,
        },
        wait,
      ],
      examples: [
        'quorate bound set stock/ --numerical 20',
        'quorate bound set account/ --numerical 0 --order 0 --staleness 0',
      ],
      load: () => import('../commands/bound/set.ts'),
    },
    {
      usage: 'drop <prefix>',
      summary: 'Remove the bound on a prefix',
      options: [wait],
      examples: ['quorate bound drop stock/'],
      load: () => import('../commands/bound/drop.ts'),
    },
    {
      usage: 'list',
      summary: 'Print the bounds and subscriptions, and whom they wait for',
      examples: ['quorate bound list'],
      load: () => import('../commands/bound/list.ts'),
    },
  ],
};

const subscribe: CommandSpec = {
  usage: 'subscribe <key>',
  summary: 'Print a counter whenever it may have moved by more than a margin',
  details: 'With other members, `quorate serve` must be running here.',
  options: [
    { flags: '--within <number>', help: 'the margin, up and down', required: true },
    {
      flags: '--method <method>',
      help: 'how writers divide it (default: partition)',
      choices: ['partition', 'share'],
    },
    {
      flags: '--lease <seconds>',
      help: 'how long writers are held to it if this vanishes (default: 30)',
    },
    { flags: '--fixed', help: 'do not move allowance to busy writers' },
    { flags: '--eager', help: 'update at half of an allowance' },
    writers,
    { flags: '--limit <count>', help: 'stop after this many values' },
    timeout,
  ],
  examples: ['quorate subscribe sold --within 10'],
  load: () => import('../commands/subscribe.ts'),
};

export const coordination: (CommandSpec | CommandFamily)[] = [
  bound,
  subscribe,
  escrow,
  lease,
  procedure,
];
