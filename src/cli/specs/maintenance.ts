import type { CommandSpec } from '../command.ts';
import { encrypt, name, peerTimeout, store, wait } from './options.ts';

export const maintenance: CommandSpec[] = [
  {
    usage: 'upgrade',
    summary: 'Raise the space to the newest edition that this Quorate supports',
    details:
      'First update Quorate on every member, and let them sync. Until this is run, the older software can be put back; afterwards it cannot. A member that is left behind loses nothing, and syncs again once it is updated.',
    options: [
      { flags: '--check', help: 'say whether it would succeed, and change nothing' },
      {
        flags: '--leave-behind <name>',
        help: 'go on without this member; may be repeated',
        repeats: true,
      },
      wait,
    ],
    examples: ['quorate upgrade --check', 'quorate upgrade --leave-behind ship --wait 60'],
    load: () => import('../commands/upgrade.ts'),
  },
  {
    usage: 'backup <file>',
    summary: 'Write this replica to a file, while it goes on working',
    details:
      "The file holds all the data and this replica's key, and is encrypted only if the replica is. It replaces only an earlier backup.",
    examples: ['quorate backup /mnt/usb/desk.backup'],
    load: () => import('../commands/backup.ts'),
  },
  {
    usage: 'restore <file>',
    summary: 'Make a replica from a backup, in a new directory',
    details: 'It has the data and the pending writes, and a new identity with no weight.',
    options: [name, encrypt, store],
    examples: ['quorate -C desk2 restore /mnt/usb/desk.backup --name desk2'],
    load: () => import('../commands/restore.ts'),
  },
  {
    usage: 'verify',
    summary: 'Read everything that is stored, and say what is damaged',
    details: 'Exits with 1 if anything is.',
    examples: ['quorate verify', 'quorate verify --json'],
    load: () => import('../commands/verify.ts'),
  },
  {
    usage: 'compact',
    summary: 'Drop the history now, and free its space',
    details:
      'The data and pending writes stay. Without this, the older history is dropped by itself.',
    examples: ['quorate compact'],
    load: () => import('../commands/compact.ts'),
  },
  {
    usage: 'passphrase',
    summary: "Encrypt this replica's directory, or change its passphrase",
    details: 'There is no way in without the passphrase.',
    options: [
      {
        flags: '--new-file <file>',
        help: 'its first line is the new passphrase; else it is asked for',
      },
      { flags: '--remove', help: 'take the encryption off', conflicts: ['newFile'] },
    ],
    examples: [
      'quorate passphrase',
      'quorate --passphrase-file old.txt passphrase --new-file new.txt',
    ],
    load: () => import('../commands/passphrase.ts'),
  },
  {
    usage: 'rejoin',
    summary: 'Make a copied directory a new member',
    details: 'It keeps the data and the pending writes, and gets a new identity with no weight.',
    options: [name],
    examples: ['quorate -C copy rejoin --name spare'],
    load: () => import('../commands/rejoin.ts'),
  },
  {
    usage: 'moved',
    summary: 'Declare that this directory was moved, and is no copy',
    details:
      'It keeps its identity. The original must be gone, and unused since it was copied; otherwise use rejoin.',
    examples: ['mv desk /mnt/big/desk && quorate -C /mnt/big/desk moved'],
    load: () => import('../commands/moved.ts'),
  },
  {
    usage: 'repair <address>',
    summary: 'Rebuild a damaged or forked replica from a peer',
    details:
      'Writes that only this replica holds are kept if they can be read, and so is the old store.',
    options: [
      { flags: '--name <name>', help: 'the name to go on under, if the identity cannot be kept' },
      {
        flags: '--token <token>',
        help: "the peer's invitation, for a replica that was removed or knows no members; needs --name",
      },
      {
        flags: '--discard',
        help: 'go ahead even if committed writes that the peer lacks are lost',
      },
      peerTimeout,
    ],
    examples: [
      'quorate repair ws://desk.local:7447',
      'quorate repair ws://desk.local:7447 --name van2',
    ],
    load: () => import('../commands/repair.ts'),
  },
  {
    usage: 'recover',
    summary: 'Go on alone in a new space, when a quorum is gone for good',
    details:
      "It first says what may be lost. Then it needs --yes, or this replica's name typed at a terminal.",
    options: [{ flags: '--yes', help: 'go ahead without asking' }],
    examples: ['quorate recover', 'quorate recover --yes'],
    load: () => import('../commands/recover.ts'),
  },
];
