// Stored text is shown only through these, so that it can neither hide nor reorder anything.
import { useMemo, useState } from 'preact/hooks';
import { grouped } from '../../../base/words.ts';
import type { Json } from '../api.ts';

// Joiners after a non-ASCII character are left alone: emoji and Persian are spelled with them.
const invisible =
  /((?:(?!(?<=[^\p{ASCII}\p{Cf}])\p{Join_Control})[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}])+)/u;
/** Laying out a value of megabytes would freeze the tab. */
const maxShown = 50_000;

const escaped = (text: string): string =>
  text.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** One line, isolated from its neighbours, with invisible characters written as marked escapes. */
export function Text({ children }: { children: string }) {
  const parts = children.split(invisible).map((part, index) =>
    index % 2 ? (
      // biome-ignore lint/suspicious/noArrayIndexKey: a part of a text has nothing but its place
      <span key={index} class="escape">
        {escaped(part)}
      </span>
    ) : (
      part
    ),
  );
  return <bdi dir="ltr">{parts}</bdi>;
}

/** Never between the halves of a surrogate pair. */
function cut(text: string, length: number): string {
  if (text.length <= length) return text;
  return `${text.slice(0, length).replace(/[\ud800-\udbff]$/, '')}…`;
}

interface LongProps {
  text: string;
  limit?: number;
  /** What to show once expanded, if not `text` itself. */
  lines?: () => string[];
}

/** Cut at `limit`, with a button for the rest. */
export function LongText({ text, limit = 120, lines }: LongProps) {
  const [isOpen, setOpen] = useState(false);
  const isLong = text.length > limit;
  const isHuge = text.length > maxShown;
  // biome-ignore lint/correctness/useExhaustiveDependencies: the rest follows from the text, and is slow to lay out
  const content = useMemo(() => {
    if (!isOpen || !isLong) return <Text>{cut(text, limit)}</Text>;
    return (lines && !isHuge ? lines() : [cut(text, maxShown)]).map((line, index) => (
      // biome-ignore lint/suspicious/noArrayIndexKey: lines repeat, and never move
      <span key={index} class="line">
        <Text>{line}</Text>
      </span>
    ));
  }, [text, isOpen]);
  return (
    <>
      {content}
      {isOpen && isHuge && (
        <span class="line quiet">
          The first {grouped(maxShown)} of {grouped(text.length)} characters.
        </span>
      )}
      {isLong && (
        <button type="button" class="link" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          {isOpen ? 'Show less' : 'Show more'}
        </button>
      )}
    </>
  );
}

/** As the command line prints it: JSON, with tags for bytes, dates and big integers. */
export function JsonText({ json, limit }: { json: Json; limit?: number }) {
  const text = useMemo(() => JSON.stringify(json), [json]);
  return (
    <code>
      <LongText text={text} limit={limit} lines={() => JSON.stringify(json, null, 2).split('\n')} />
    </code>
  );
}
