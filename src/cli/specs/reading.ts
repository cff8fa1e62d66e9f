import type { CommandSpec } from '../command.ts';
import { committed, limit, rangeOptions, viewOptions } from './options.ts';

export const reading: CommandSpec[] = [
  {
    usage: 'get <key>',
    summary: "Print a key's value as JSON",
    options: [
      ...viewOptions,
      {
        flags: '--within <number>',
        help: 'read a counter to this margin, asking as few writers as can be',
        conflicts: ['committed', 'fresh', 'local', 'session'],
      },
    ],
    examples: ['quorate get seat/12A', 'quorate get seat/12A --fresh --timeout 30'],
    load: () => import('../commands/get.ts'),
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
    load: () => import('../commands/list.ts'),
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
    load: () => import('../commands/watch.ts'),
  },
  {
    usage: 'log',
    summary: 'Print the final history, oldest first',
    details: 'It starts after the slots that have been compacted.',
    options: [{ flags: '--since <slot>', help: 'start after this slot' }, limit],
    examples: ['quorate log', 'quorate log --since 40 --json'],
    load: () => import('../commands/log.ts'),
  },
];
