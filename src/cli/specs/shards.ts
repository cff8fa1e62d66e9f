import type { CommandFamily, CommandSpec, OptionSpec } from '../command.ts';

const target: OptionSpec[] = [
  { flags: '--voters <names>', help: 'make a new shard with these members, as in A,B,C' },
  {
    flags: '--name <name>',
    help: "the new shard's name (default: shard-EPOCH)",
    conflicts: ['to'],
  },
  { flags: '--to <shard>', help: 'or give the keys to a shard that exists', conflicts: ['voters'] },
];
const wait: OptionSpec = {
  flags: '--wait <seconds>',
  help: 'exit code 4 unless it is done by then; without this it waits up to 30 s, and only while members are connected',
};

export const shards: (CommandFamily | CommandSpec)[] = [
  {
    usage: 'shard',
    summary: 'Give ranges of keys to groups of members, which then commit them alone',
    details:
      'Every other command still reaches every key. A change is recorded at once, and carried out as the members sync, while writes go on. Only an admin may ask for one.',
    examples: [
      'quorate shard split leith/ --voters till-1,till-2,office --name leith',
      'quorate shard list',
    ],
    commands: [
      {
        usage: 'split <prefix>',
        summary: 'Give the keys under a prefix to a shard',
        details:
          'Only its voters store them from then on. Keys under a longer prefix that is already in the map stay where they are.',
        options: [...target, wait],
        examples: [
          'quorate shard split leith/ --voters a,b,c',
          'quorate shard split perth/returns/ --to leith',
        ],
        load: () => import('../commands/shard/split.ts'),
      },
      {
        usage: 'move <prefix>',
        summary: 'Give a prefix that is in the map to another shard',
        details:
          "This is also how a shard's voters are changed. A shard that is left with no keys goes by itself.",
        options: [...target, wait],
        examples: [
          'quorate shard move leith/ --voters a,b,d',
          'quorate shard move leith/ --to perth',
        ],
        load: () => import('../commands/shard/move.ts'),
      },
      {
        usage: 'merge <prefix>',
        summary: 'Take a prefix off the map, and give its keys to the shard around it',
        options: [wait],
        examples: ['quorate shard merge leith/'],
        load: () => import('../commands/shard/merge.ts'),
      },
      {
        usage: 'list',
        summary: 'Print the shards, their prefixes and voters, and the change under way',
        examples: ['quorate shard list --json'],
        load: () => import('../commands/shard/list.ts'),
      },
      {
        usage: 'follow <prefix>',
        summary: 'Let a prefix move by itself to the shard whose voters use it',
        details:
          "It moves when, in two periods running, one shard's voters make two thirds of its uses and its owner's under a third.",
        options: [
          {
            flags: '--every <seconds>',
            help: 'the length of a period (default: 30)',
            conflicts: ['off'],
          },
          { flags: '--off', help: 'stop' },
          wait,
        ],
        examples: ['quorate shard follow van-7/ --every 600', 'quorate shard follow van-7/ --off'],
        load: () => import('../commands/shard/follow.ts'),
      },
      {
        usage: 'locate <key>',
        summary: 'Ask the shards which of them owns a key',
        examples: ['quorate shard locate leith/stock/gauze'],
        load: () => import('../commands/shard/locate.ts'),
      },
      {
        usage: 'cancel',
        summary: 'Drop the changes that wait, and the one under way if it has sealed nothing',
        examples: ['quorate shard cancel'],
        load: () => import('../commands/shard/cancel.ts'),
      },
      {
        usage: 'finish',
        summary: 'End every open transaction across shards now',
        details:
          'One that is decided is completed, and any other has no effect. The voters do this themselves after a few seconds.',
        examples: ['quorate shard finish'],
        load: () => import('../commands/shard/finish.ts'),
      },
      {
        usage: 'recover <shard>',
        summary: 'Give up a shard whose quorum is gone for good',
        details:
          'Its keys go to another shard, as the best of its voters in reach has them. What only the others have is lost, and so is all that they commit until they hear of it.',
        options: [
          ...target,
          {
            flags: '--empty',
            help: 'if none of its voters is in reach, start its keys again with no data',
          },
          { flags: '--confirm', help: 'go ahead' },
          wait,
        ],
        examples: ['quorate shard recover leith --voters office,till-3,till-4 --confirm'],
        load: () => import('../commands/shard/recover.ts'),
      },
    ],
  },
  {
    usage: 'search <pattern>',
    summary: 'Print the committed keys that match a pattern, from every shard',
    details:
      '* and ? match within a part of a key, ** across parts; [a-z] and {a,b} choose. If a shard does not answer, it prints the rest, names that shard, and exits with code 5.',
    options: [
      {
        flags: '--where <field=value>',
        help: 'only documents with this value there; may be repeated',
        repeats: true,
      },
      { flags: '--limit <count>', help: 'print at most this many (default: 1,000)' },
      { flags: '--timeout <seconds>', help: 'how long to wait for the shards (default: 10)' },
    ],
    examples: [
      "quorate search '*/stock/gauze'",
      "quorate search '{leith,perth}/orders/**' --where status=open",
    ],
    load: () => import('../commands/shard/search.ts'),
  },
];
