import { present } from '../../base/assert.ts';
import type { Protocol, WriteEvent } from '../model.ts';
import { baseline } from './baseline.ts';
import { Gossip } from './gossip.ts';

const primary = 0;

/** For each item, the write that set it last. */
type Versions = Map<number, WriteEvent>;

/**
 * Device 0 decides writes as they reach it, and gossip carries its decisions back. A write reads
 * its writer's tentative view, and is rejected if the primary holds something else by then.
 */
export const primaryCopy: Protocol = baseline((weights, report) => {
  const verdicts = new Map<WriteEvent, boolean>();
  const readFrom = new Map<WriteEvent, (WriteEvent | undefined)[]>();
  const atPrimary: Versions = new Map();

  const apply = (write: WriteEvent, versions: Versions): boolean => {
    const seen = present(readFrom.get(write), 'a write has run at its writer');
    if (write.reads?.some((item, index) => versions.get(item) !== seen[index])) return false;
    for (const item of write.writes ?? []) versions.set(item, write);
    return true;
  };
  const tentativeView = (device: number): Versions => {
    const versions: Versions = new Map();
    for (const write of verdicts.keys()) if (isDecidedAt(device, write)) apply(write, versions);
    for (const write of gossip.undecidedAt(device)) apply(write, versions);
    return versions;
  };
  const isDecidedAt = (device: number, write: WriteEvent): boolean =>
    gossip.timetable.knownHolders(device, write)(primary);

  const gossip: Gossip = new Gossip(weights, report, {
    onReceive(device, write) {
      if (device === write.device) {
        const view = write.reads && tentativeView(device);
        readFrom.set(write, write.reads?.map((item) => view?.get(item)) ?? []);
      }
      if (device === primary) verdicts.set(write, apply(write, atPrimary));
    },
    decide: (device, write) => (isDecidedAt(device, write) ? verdicts.get(write) : undefined),
  });
  return gossip;
});
