// Editions, as users see them. See docs/upgrades.md.

import { abortable, throwIfAborted } from '../base/waiting.ts';
import { thisSoftware } from '../consensus/software.ts';
import { parseFlag, parseInteger, parseList } from '../machine/fields.ts';
import type { ReadContext } from '../replica/port.ts';
import type { Replica } from '../replica/replica.ts';
import type { UpgradeTerms } from '../replica/upgrading.ts';
import { readinessOf } from '../replica/upgrading.ts';
import type { Services } from '../services/services.ts';
import { parseOptions, parseText } from './options.ts';
import { LiveReceipt } from './receipt.ts';
import type { Status, UpgradeOptions, UpgradeResult } from './types.ts';

export function parseEdition(input: unknown): number {
  return parseInteger(input ?? thisSoftware.edition, 'edition', 1, thisSoftware.edition);
}

export async function editionStatus(
  step: ReadContext,
): Promise<Pick<Status, 'edition' | 'upgrade' | 'leftBehind'>> {
  const { state } = step;
  const { edition, members, lagging, pending } = await readinessOf(step);
  const leftBehind = members.flatMap(({ feed, software }) =>
    software && software.edition < state.requiredEdition
      ? { name: state.nameOf(feed), version: software.version }
      : [],
  );
  const waitingFor = pending ? [] : lagging.map((feed) => state.nameOf(feed));
  const progress = pending ? 'pending' : waitingFor.length > 0 ? 'waiting' : 'possible';
  return {
    edition: state.edition,
    ...(state.edition < edition && { upgrade: { edition, state: progress, waitingFor } }),
    ...(leftBehind.length > 0 && { leftBehind }),
  };
}

export async function upgradeSpace(
  replica: Replica,
  services: Services,
  options: UpgradeOptions | undefined,
): Promise<UpgradeResult> {
  const given = parseOptions(options, 'upgrade', ['leaveBehind', 'check', 'signal']);
  const names = parseList(given.leaveBehind, 'leaveBehind', (name, at) => parseText(name, at));
  const leaveBehind: UpgradeTerms['leaveBehind'] = (_, named) => names.map(named);
  const isCheck = parseFlag(given.check, 'check');
  let upgrade = await abortable(
    replica.upgrade({ leaveBehind, isCheck: true }),
    given.signal,
    'upgrading',
  );
  if (!upgrade.isRecorded && upgrade.leftBehind.length > 0)
    await services.checkAbsence(upgrade.leftBehind);
  throwIfAborted(given.signal, 'upgrading');
  if (!isCheck) upgrade = await replica.upgrade({ leaveBehind });
  const { edition, leftBehind, tracked } = upgrade;
  return {
    edition,
    leftBehind: leftBehind.map((feed) => replica.nameOf(feed)),
    ...(tracked && { receipt: new LiveReceipt(tracked) }),
  };
}
