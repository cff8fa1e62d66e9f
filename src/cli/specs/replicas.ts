import type { CommandSpec } from '../command.ts';
import { encrypt, forwarding, logFormat, name, peerTimeout, store, tlsOptions } from './options.ts';

export const replicas: CommandSpec[] = [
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
      {
        flags: '--edition <number>',
        help: 'an earlier edition, for members with older software to join (default: the newest)',
      },
      encrypt,
      store,
    ],
    examples: ['quorate init --name desk'],
    load: () => import('../commands/init.ts'),
  },
  {
    usage: 'invite',
    summary: 'Print a token that lets one new replica join',
    details: 'It works once, and only at the address where this replica serves. Keep it secret.',
    options: [
      { flags: '--weight <weight>', help: "the joiner's voting weight; 0 for none (default: 1)" },
      {
        flags: '--role <role>',
        help: 'what the joiner may do; admin unless given. A witness votes, and keeps no data',
        choices: ['admin', 'writer', 'reader', 'witness'],
      },
      { flags: '--expires <time>', help: 'seconds, or such as 30m, 12h, 7d (default: 24h)' },
    ],
    examples: [
      'quorate invite',
      'quorate invite --weight 0 --role reader --expires 15m',
      'quorate invite --role witness',
    ],
    load: () => import('../commands/invite.ts'),
  },
  {
    usage: 'join <token> <address>',
    summary: 'Create a replica of an existing space',
    details: 'The address is that of the replica that made the token.',
    options: [
      name,
      encrypt,
      store,
      peerTimeout,
      { flags: '--cache <size>', help: 'keep only so much of the shared files, such as 2GB' },
    ],
    examples: ['quorate -C van join "$TOKEN" ws://127.0.0.1:7447 --name van'],
    load: () => import('../commands/join.ts'),
  },
  {
    usage: 'serve',
    summary: 'Answer other members and HTTP clients, and stay in sync with peers',
    details:
      'Prints {"address": …} once it is ready, and runs until SIGINT or SIGTERM. The same port has the HTTP interface and the dashboard, which need a token from `quorate token`.',
    options: [
      { flags: '--listen <host:port>', help: 'port 0 picks a free one (default: 127.0.0.1:7447)' },
      {
        flags: '--peer <address>',
        help: 'stay in sync with this member or mailbox; may be repeated',
        repeats: true,
      },
      {
        flags: '--on-demand <address>',
        help: 'sync with it only when a bound or a session needs that; may be repeated',
        repeats: true,
      },
      {
        flags: '--folder <path>',
        help: 'keep it in step, as `folder sync --watch` does; may be repeated',
        repeats: true,
      },
      { flags: '--mesh', help: 'also dial every member whose address a peer passes on' },
      {
        flags: '--ward <name>',
        help: 'instead, dial the next member of this ward, and few others',
        conflicts: ['mesh'],
      },
      {
        flags: '--gossip [seconds]',
        help: 'sync with one member after another, preferring useful ones (default: every 1)',
      },
      { flags: '--discover', help: 'find members on the local network, and be found' },
      {
        flags: '--also <dir>',
        help: "serve another space's replica on the same port; may be repeated",
        repeats: true,
      },
      { flags: '--carry', help: 'be a relay too, for the users of `quorate relay admit`' },
      ...forwarding,
      { flags: '--advertise <address>', help: 'the address that other members should dial' },
      {
        flags: '--allow-origin <origin>',
        help: 'let web pages from there use HTTP; may be repeated',
        repeats: true,
      },
      ...tlsOptions,
      logFormat,
      { flags: '--log-requests', help: 'log every HTTP request, not only refusals and failures' },
    ],
    examples: [
      'quorate serve',
      'quorate serve --listen 0.0.0.0:7447 --peer ws://desk.local:7447',
      'quorate serve --peer file:///mnt/share/shop',
      'quorate serve --folder ~/Shared --peer ws://desk.local:7447',
      'quorate -C work serve --also home',
      'quorate serve --allow-origin http://localhost:5173 --log-format json',
    ],
    load: () => import('../commands/serve.ts'),
  },
  {
    usage: 'sync <address>',
    summary: 'Exchange writes and votes with one peer or mailbox, once',
    details:
      'A mailbox is a folder, a bucket or a relay. It holds only sealed parcels, and the members need never be on at the same time.',
    options: [
      peerTimeout,
      {
        flags: '--also <dir>',
        help: "another space's replica, if the peer has that too; may be repeated",
        repeats: true,
      },
    ],
    examples: [
      'quorate sync ws://127.0.0.1:7447',
      'quorate sync file:///mnt/share/shop',
      'quorate sync s3://bucket/shop',
      'quorate sync relay://TOKEN@hub.example:7448',
    ],
    load: () => import('../commands/sync.ts'),
  },
  {
    usage: 'status',
    summary: 'Say what is pending, and whom to sync with',
    examples: ['quorate status', 'quorate status --json'],
    load: () => import('../commands/status.ts'),
  },
];
