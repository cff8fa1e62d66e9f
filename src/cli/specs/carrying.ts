import type { CommandFamily, CommandSpec } from '../command.ts';
import { forwarding, logFormat, tlsOptions, wait } from './options.ts';

const users =
  (name: 'admit' | 'quota' | 'revoke' | 'list'): CommandSpec['load'] =>
  async () => ({
    run: (await import('../commands/relay/users.ts'))[name],
  });

export const carrying: (CommandSpec | CommandFamily)[] = [
  {
    usage: 'bundle',
    summary: 'Carry writes and votes in a file',
    details: 'A bundle is sealed: only members can read it. A commit takes one there and one back.',
    examples: [
      'quorate bundle write /mnt/usb/van.bundle --for desk',
      'quorate -C desk bundle read /mnt/usb/van.bundle',
    ],
    commands: [
      {
        usage: 'write <file>',
        summary: 'Write what this replica holds to a bundle',
        details: 'It replaces only an earlier bundle.',
        options: [{ flags: '--for <name>', help: 'leave out what this member is known to hold' }],
        examples: ['quorate bundle write all.bundle', 'quorate bundle write van.bundle --for desk'],
        load: () => import('../commands/bundle/write.ts'),
      },
      {
        usage: 'read <files...>',
        summary: 'Take in bundles, in any order and as often as you like',
        details:
          'Exits with 1 if a part was skipped or is missing, and with 2 if nothing could be used.',
        examples: ['quorate bundle read /mnt/usb/*.bundle'],
        load: () => import('../commands/bundle/read.ts'),
      },
    ],
  },
  {
    usage: 'relay',
    summary: 'Store and forward sealed parcels for any spaces, with no key to them',
    details:
      'Prints {"address": …} once it is ready, and runs until SIGINT or SIGTERM. It needs no replica, and keeps its files in relay/ under the directory.',
    options: [
      { flags: '--listen <host:port>', help: 'port 0 picks a free one (default: 127.0.0.1:7448)' },
      ...forwarding,
      ...tlsOptions,
      logFormat,
    ],
    examples: [
      'quorate -C hub relay --listen 0.0.0.0:7448',
      'quorate sync "relay://$(quorate -C hub relay admit shop)@127.0.0.1:7448"',
    ],
    load: () => import('../commands/relay/run.ts'),
    commands: [
      {
        usage: 'admit <name>',
        summary: 'Print a token that lets a user store parcels here',
        options: [
          { flags: '--quota <size>', help: 'such as 500MB (default: 1GiB)' },
          { flags: '--forwards', help: "for another relay: it may copy every space's parcels" },
        ],
        examples: ['quorate relay admit shop --quota 500MB'],
        load: users('admit'),
      },
      {
        usage: 'users',
        summary: 'List the users, and what each has stored',
        examples: ['quorate relay users'],
        load: users('list'),
      },
      {
        usage: 'quota <name> <size>',
        summary: "Change a user's quota",
        examples: ['quorate relay quota shop 2GB'],
        load: users('quota'),
      },
      {
        usage: 'revoke <name>',
        summary: 'Shut a user out, and delete its parcels',
        examples: ['quorate relay revoke shop'],
        load: users('revoke'),
      },
    ],
  },
  {
    usage: 'copy <key>',
    summary: 'Copy committed data into another space',
    details: 'It is a new write there. Later edits on either side stay on that side.',
    options: [
      { flags: '--to <dir>', help: "the other space's replica", required: true },
      { flags: '--prefix', help: 'every key that starts with this one' },
      { flags: '--if-absent', help: 'only if none of the keys exists there' },
      wait,
    ],
    examples: [
      'quorate -C work copy notes/trip --to home',
      'quorate -C work copy prices/ --prefix --to shop',
    ],
    load: () => import('../commands/copy.ts'),
  },
];
