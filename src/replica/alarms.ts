// An alarm records that a sync found a fork or damage. `status` shows it until a clean sync clears it.
import type { QuorateError } from '../base/errors.ts';
import type { FeedId } from '../consensus/ids.ts';
import { FeedForkError } from './inbox.ts';
import type { Step } from './step.ts';

/** With no error, it clears the alarm about the peer. A replica whose own feed is forked halts. */
export function setAlarm(
  { ledger, draft, author }: Step,
  peer: FeedId,
  error: QuorateError | undefined,
): void {
  // Writes that were taken earlier in this step are signed while that is still allowed.
  author.closeBlock();
  const { local } = ledger;
  const others = local.alarms.filter(
    (alarm) => alarm.peer !== peer && !ledger.membership.departureOf(alarm.peer),
  );
  const isOwnFork = error instanceof FeedForkError && error.feed === ledger.self;
  const alarms =
    error === undefined || isOwnFork ? others : [...others, { peer, message: error.message }];
  if (isOwnFork)
    local.halt ??= {
      code: 'FEED_FORKED',
      message: `This replica has stopped writing and voting. ${error.message}`,
    };
  else if (local.alarms.find((alarm) => alarm.peer === peer)?.message === error?.message) return;
  local.alarms = alarms;
  ledger.saveLocal(draft);
}
