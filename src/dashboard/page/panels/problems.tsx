import type { Overview } from '../live.ts';
import { Notice } from '../parts/notice.tsx';
import { Text } from '../parts/text.tsx';
import { clockTime } from '../time.ts';

export function Problems({ failure, readAtMs, status }: Overview) {
  const stale = readAtMs === undefined ? '' : ` What you see is from ${clockTime(readAtMs)}.`;
  return (
    <>
      {/* It stays in view, because everything below it may be out of date. */}
      <div class="problems sticky">
        {failure?.status === 0 && (
          <Notice tone="bad" title="The server cannot be reached.">
            Is <code>quorate serve</code> running? This page keeps trying.{stale}
          </Notice>
        )}
        {failure && failure.status !== 0 && (
          <Notice tone="bad" title="The server answers with an error, so this may be out of date.">
            <Text>{failure.message}</Text>
          </Notice>
        )}
      </div>
      <div class="problems">
        {status?.stopped && (
          <Notice tone="bad" title={`This replica has stopped (${status.stopped.code}).`}>
            <Text>{status.stopped.message}</Text>
          </Notice>
        )}
        {status?.alarms.map((alarm) => (
          <Notice key={alarm} tone="bad" title="Alarm">
            <Text>{alarm}</Text>
          </Notice>
        ))}
      </div>
    </>
  );
}
