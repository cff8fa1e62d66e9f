import type { CommandFamily } from '../command.ts';
import { wait } from './options.ts';

export const members: CommandFamily = {
  usage: 'member',
  summary: 'List the members, change them, or lend a seat',
  details:
    'A change is a write: it is final once a quorum of the present voters has it. Only an admin may make one, but anyone may leave, lend and return.',
  examples: [
    'quorate member list',
    'quorate member remove laptop --wait 60',
    'quorate member lend desk',
  ],
  commands: [
    {
      usage: 'list',
      summary: 'Print the members, with their weights and roles',
      options: [{ flags: '--removed', help: 'print those who are gone instead, and why' }],
      examples: ['quorate member list --json', 'quorate member list --removed'],
      load: () => import('../commands/member/list.ts'),
    },
    {
      usage: 'remove <name>',
      summary: 'Remove a member for good',
      details:
        'Once that is known, it cannot sync, and its later writes are rejected. It keeps the data that it has.',
      options: [wait],
      examples: ['quorate member remove laptop --wait 60'],
      load: () => import('../commands/member/remove.ts'),
    },
    {
      usage: 'weight <name> <weight>',
      summary: "Set a member's voting weight",
      details: 'With 0 it still reads, writes and syncs, but does not vote.',
      options: [wait],
      examples: ['quorate member weight desk 2', 'quorate member weight phone 0'],
      load: () => import('../commands/member/weight.ts'),
    },
    {
      usage: 'role <name> <role>',
      summary: 'Make a member an admin, a writer or a reader',
      details: 'A reader may not write. Only an admin may invite, or change the members.',
      options: [wait],
      examples: ['quorate member role kiosk reader'],
      load: () => import('../commands/member/role.ts'),
    },
    {
      usage: 'leave',
      summary: 'Remove this replica from the space',
      details: 'Keep syncing until that is final: the others may need its vote.',
      options: [wait],
      examples: ['quorate member leave && quorate sync ws://desk.local:7447'],
      load: () => import('../commands/member/leave.ts'),
    },
    {
      usage: 'lend <name>',
      summary: "Let a member vote with this replica's seat",
      details:
        'It needs no quorum, and no peer in reach: it takes effect at the next sync with that member. A lent seat stores no copy of what it votes for.',
      examples: ['quorate member lend desk && quorate sync ws://desk.local:7447'],
      load: () => import('../commands/member/lend.ts'),
    },
    {
      usage: 'return <name>',
      summary: 'Hand a borrowed seat back to the member that lent it',
      details: 'Run it on the replica that holds the seat. It takes effect at their next sync.',
      examples: ['quorate member return laptop'],
      load: () => import('../commands/member/return.ts'),
    },
    {
      usage: 'quorum [spec]',
      summary: 'Print or change the rule for who is enough to commit, and to answer a fresh read',
      details:
        'Rules: majority, weighted, primary, rowa, ring, grid, sites, hqc, hgrid, tree, general, dspace, multi and coterie. One that names no members is over the present voters. Try it first with `quorate plan --quorum`.',
      options: [wait],
      examples: [
        'quorate member quorum sites:a,b,c/d,e,f/g --wait 60',
        'quorate member quorum weighted:hub=2,van=1,ship=1',
        'quorate member quorum dspace',
        'quorate member quorum majority',
      ],
      load: () => import('../commands/member/quorum.ts'),
    },
    {
      usage: 'dynamic <state>',
      summary: 'Turn dynamic voting on or off',
      details:
        'While it is on, the weight of a voter that has long been silent is set aside until it returns. Three voters always remain.',
      options: [
        { flags: '--after <slots>', help: 'how many slots of silence count as long (default: 20)' },
        wait,
      ],
      examples: ['quorate member dynamic on --after 50', 'quorate member dynamic off'],
      load: () => import('../commands/member/dynamic.ts'),
    },
  ],
};
