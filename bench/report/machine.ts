import { statfsSync } from 'node:fs';
import { availableParallelism, cpus, machine, tmpdir, totalmem, type } from 'node:os';

const fileSystems = new Map([
  [0xef53, 'ext4'],
  [0x58465342, 'XFS'],
  [0x9123683e, 'Btrfs'],
  [0x2fc12fc1, 'ZFS'],
  [0x794c7630, 'overlayfs'],
]);

export function describeMachine(): string {
  return [
    `${availableParallelism()} cores of ${cpus()[0]?.model.trim()}`,
    `${Math.round(totalmem() / 2 ** 30)} GiB`,
    `${type()} ${machine()}`,
    fileSystems.get(statfsSync(tmpdir()).type),
    `Node ${process.versions.node}`,
  ]
    .filter((part) => part !== undefined)
    .join(', ');
}
