import type { CommandFamily, CommandSpec, OptionSpec } from '../command.ts';
import { wait } from './options.ts';

const version: OptionSpec = {
  flags: '--at <version>',
  help: 'an earlier version, as `file log` names it',
};
const of =
  <Module, Name extends keyof Module>(load: () => Promise<Module>, name: Name) =>
  async (): Promise<{ run: Module[Name] }> => ({ run: (await load())[name] });
const looking = (): Promise<typeof import('../commands/file/looking.ts')> =>
  import('../commands/file/looking.ts');
const changing = (): Promise<typeof import('../commands/file/changing.ts')> =>
  import('../commands/file/changing.ts');
const locking = (): Promise<typeof import('../commands/file/locking.ts')> =>
  import('../commands/file/locking.ts');
const keeping = (): Promise<typeof import('../commands/file/keeping.ts')> =>
  import('../commands/file/keeping.ts');

export const files: (CommandSpec | CommandFamily)[] = [
  {
    usage: 'folder',
    summary: "Keep a folder in step with the space's files",
    examples: ['quorate folder sync ~/Shared'],
    commands: [
      {
        usage: 'sync <path>',
        summary: 'One pass, both ways, between a folder and this replica',
        details:
          'It dials nobody: `sync` and `serve` carry the files between replicas. What .quorateignore names is left alone.',
        options: [
          { flags: '--watch', help: 'go on, with a pass whenever either side changes' },
          {
            flags: '--allow-empty',
            help: 'the folder has been emptied on purpose: delete its files everywhere',
          },
          {
            flags: '--reset',
            help: 'forget what was synced there, and fill in what is missing',
            conflicts: ['allowEmpty'],
          },
          {
            ...wait,
            help: 'wait this long for what was sent to be final; exit code 4 if it is not',
            conflicts: ['watch'],
          },
        ],
        examples: [
          'quorate folder sync ~/Shared && quorate sync ws://desk.local:7447 && quorate folder sync ~/Shared',
          'quorate folder sync ~/Shared --watch',
        ],
        load: () => import('../commands/file/folder.ts'),
      },
    ],
  },
  {
    usage: 'file',
    summary: 'Look at shared files and their history, lock them, and choose what is kept',
    details: 'A path is from the top of the shared folder, such as plans/q3.txt.',
    examples: [
      'quorate file status',
      'quorate file log plans/q3.txt',
      'quorate file lock plans --for 2h',
    ],
    commands: [
      {
        usage: 'status [path]',
        summary: 'Say of each file whether it is tentative, committed or in conflict',
        options: [{ flags: '--pending', help: 'leave out those that are committed' }],
        examples: ['quorate file status', 'quorate file status plans --pending --json'],
        load: of(looking, 'status'),
      },
      {
        usage: 'log <path>',
        summary: "Print a file's versions, newest first",
        examples: ['quorate file log plans/q3.txt'],
        load: of(looking, 'log'),
      },
      {
        usage: 'get <path>',
        summary: "Print a file's bytes",
        details:
          'What is not on this replica is fetched from a connected member, or at the next sync.',
        options: [version],
        examples: ['quorate file get plans/q3.txt > q3.txt'],
        load: of(looking, 'get'),
      },
      {
        usage: 'put <path> <source>',
        summary: 'Store a file of this machine; - for standard input',
        options: [wait],
        examples: ['quorate file put plans/q3.txt ./q3.txt'],
        load: of(changing, 'put'),
      },
      {
        usage: 'remove <path>',
        summary: 'Delete a file. It stays in the history',
        options: [{ flags: '--recursive', help: 'a directory, with all that is in it' }, wait],
        examples: ['quorate file remove plans/old --recursive'],
        load: of(changing, 'remove'),
      },
      {
        usage: 'restore <path> [version]',
        summary: 'Make an earlier version the newest: the last that differs, unless one is named',
        options: [wait],
        examples: ['quorate file restore plans/q3.txt'],
        load: of(changing, 'restore'),
      },
      {
        usage: 'lock [path]',
        summary: "Keep other members' changes off a file or a subtree; or list the locks",
        details: 'It needs a quorum. Run it again to renew.',
        options: [
          { flags: '--for <time>', help: 'how long it lasts (default: 1h)' },
          { flags: '--timeout <seconds>', help: 'how long to wait for a quorum (default: 10)' },
        ],
        examples: ['quorate file lock plans --for 2h', 'quorate file lock'],
        load: of(locking, 'lock'),
      },
      {
        usage: 'unlock <path>',
        summary: 'End a lock',
        options: [{ flags: '--force', help: "even if it is another member's" }, wait],
        examples: ['quorate file unlock plans'],
        load: of(locking, 'unlock'),
      },
      {
        usage: 'cache',
        summary: 'Print or change how much this replica keeps, and where',
        details:
          'With a limit it keeps what is pinned or was lately used, and any file of which it has the last copy.',
        options: [
          { flags: '--limit <size>', help: 'such as 2GB; off to keep everything' },
          {
            flags: '--store <place>',
            help: 'keep the chunks, sealed, in s3://BUCKET/PREFIX; or local',
          },
        ],
        examples: ['quorate file cache --limit 2GB', 'quorate file cache --store s3://team/chunks'],
        load: of(keeping, 'cache'),
      },
      {
        usage: 'pin <path>',
        summary: 'Keep a file or a subtree here, whatever the limit',
        examples: ['quorate file pin plans'],
        load: of(keeping, 'pin'),
      },
      {
        usage: 'unpin <path>',
        summary: 'Undo a pin',
        examples: ['quorate file unpin plans'],
        load: of(keeping, 'unpin'),
      },
      {
        usage: 'config',
        summary: "Print or change the space's settings for files",
        options: [
          {
            flags: '--copies <count>',
            help: 'members that must have a version before it commits (default: 2)',
          },
          {
            flags: '--keep-days <days>',
            help: 'for how long a replaced version is kept (default: 30)',
          },
          {
            flags: '--keep-versions <count>',
            help: 'replaced versions of one file to keep, at most (default: 100)',
          },
          {
            flags: '--coding <k/n>',
            help: 'spread each file as n fragments, of which any k give it; or off',
          },
        ],
        examples: ['quorate file config --keep-days 7', 'quorate file config --coding 2/3'],
        load: of(keeping, 'config'),
      },
      {
        usage: 'gc',
        summary: 'Drop the versions that are past their time, and free their chunks',
        examples: ['quorate file gc'],
        load: of(keeping, 'collect'),
      },
      {
        usage: 'verify',
        summary: 'Read every chunk here. The next sync replaces any that is damaged',
        examples: ['quorate file verify'],
        load: of(keeping, 'verify'),
      },
    ],
  },
  {
    usage: 'mount <path>',
    summary: "Show the space's files as a file system, until stopped",
    details:
      'It needs FUSE, and the package @cocalc/fuse-native. A file becomes a version when it is closed.',
    options: [
      { flags: '--fresh', help: 'an open waits for a quorum, and a close until the file is final' },
    ],
    examples: ['quorate mount ~/Team'],
    load: () => import('../commands/file/mount.ts'),
  },
];
