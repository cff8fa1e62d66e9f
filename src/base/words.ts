/** "2,000". Not `toLocaleString`, whose first call loads ICU and slows every command. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** "1 write", "2,000 writes". */
export function counted(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** "a", "a and b", "a, b and c". */
export function listed(items: readonly string[], conjunction: 'and' | 'or' = 'and'): string {
  if (items.length < 2) return items.join('');
  return `${items.slice(0, -1).join(', ')} ${conjunction} ${items.at(-1)}`;
}

const namesShown = 8;

/** Like `listed`, but a long list ends in "and 12 more". */
export function shortList(items: readonly string[], conjunction: 'and' | 'or'): string {
  if (items.length <= namesShown + 1) return listed(items, conjunction);
  return listed([...items.slice(0, namesShown), `${items.length - namesShown} more`], conjunction);
}

/** Users' text inside a message: short, and with nothing in it that a terminal would obey. */
export function excerpt(text: string, maxLength = 80): string {
  const short = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return short.replace(
    /[\p{Cc}\p{Surrogate}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function quoted(text: string): string {
  return `"${excerpt(text)}"`;
}

/** What a caller passed, for a message that says what was expected instead. */
export function describeInput(input: unknown): string {
  if (typeof input === 'string') return `the text ${quoted(input)}`;
  if (Array.isArray(input)) return 'an array';
  if (typeof input === 'function' || typeof input === 'symbol') return `a ${typeof input}`;
  if (typeof input !== 'object' || input === null) return excerpt(String(input));
  const kind: unknown = Object.getPrototypeOf(input)?.constructor?.name;
  return typeof kind === 'string' && kind !== 'Object' ? `an instance of ${kind}` : 'an object';
}
