import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import { counted } from '../../../../base/words.ts';
import type { Api } from '../../api.ts';
import { Notice } from '../../parts/notice.tsx';
import { Text } from '../../parts/text.tsx';
import { useLogTail } from './log-tail.ts';

export function Log({ api, id, rank }: { api: Api; id: string; rank: number }) {
  const path = `logs/${encodeURIComponent(id)}?follow&rank=${rank}`;
  const { lines, hasEnded, problem } = useLogTail(api, path);
  const box = useRef<HTMLPreElement>(null);
  const isAtEnd = useRef(true);
  const leftOut = (lines[0]?.number ?? 1) - 1;

  // It follows the end, unless the reader has scrolled away from it.
  useLayoutEffect(() => {
    if (lines.length > 0 && isAtEnd.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [lines]);

  const content = useMemo(
    () =>
      lines.map(({ number, stream, text }) => (
        <span key={number} class={`line ${stream}`}>
          <Text>{text.replace(/\r$/, '').replaceAll('\t', '    ')}</Text>
        </span>
      )),
    [lines],
  );

  return (
    <>
      <h3>Log</h3>
      {problem && <Notice tone="waiting" title={problem} />}
      {leftOut > 0 && (
        <p class="quiet">
          Without the first {counted(leftOut, 'line')}. <code>quorate job logs</code> prints it all.
        </p>
      )}
      {lines.length === 0 ? (
        <p class="quiet">{hasEnded ? 'It printed nothing.' : 'Nothing yet.'}</p>
      ) : (
        <pre
          ref={box}
          class="log"
          role="log"
          aria-label="Log"
          // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
          tabIndex={0}
          onScroll={({ currentTarget: { scrollTop, clientHeight, scrollHeight } }) => {
            isAtEnd.current = scrollTop + clientHeight >= scrollHeight - 4;
          }}
        >
          {content}
        </pre>
      )}
    </>
  );
}
