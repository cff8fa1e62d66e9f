// The `JSON.parse` of Node 24 can mistake a field name that has an escape for one that it has seen
// before: after `{"\\":1}`, it reads `{"\"":1}` as the same (nodejs/node#63785). So such a text is read here.

type Revive = (value: unknown) => unknown;

/**
 * `JSON.parse`, with the same result on every engine. Use it wherever a user can choose a field's name.
 * `revive` may replace each value, the innermost first, with anything but undefined.
 */
export function readJson<T = unknown>(text: string, revive?: Revive): T {
  if (!hasEscapedName(text)) return JSON.parse(text, revive && ((_, value) => revive(value)));
  // The engine still judges the syntax.
  JSON.parse(text);
  return build(text, revive) as T;
}

/** Looks only at the strings that have an escape, and most texts have none. */
function hasEscapedName(text: string): boolean {
  for (let at = text.indexOf('\\'); at >= 0; at = text.indexOf('\\', at)) {
    at = endOfString(text, at);
    while (text.charCodeAt(at) <= 32) at++;
    if (text[at] === ':') return true;
  }
  return false;
}

/** The place after the first quote that is not escaped. */
function endOfString(text: string, from: number): number {
  for (let at = text.indexOf('"', from); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return text.length;
}

const endOfWord = /[\s,\]}]|$/g;

/** The text is valid. Nothing recurses, as stacks end at different depths. */
function build(text: string, revive: Revive = (value) => value): unknown {
  /** What has been read of the arrays and objects that are open. An object has names and values in turn. */
  const items: unknown[] = [];
  const starts: number[] = [];
  for (let at = 0; at < text.length; ) {
    const start = at;
    const first = text[at++] as string;
    if (first === '[' || first === '{') starts.push(items.length);
    else if (first === ']') items.push(items.splice(starts.pop() as number).map(revive));
    else if (first === '}') items.push(objectOf(items.splice(starts.pop() as number), revive));
    else if (first > ' ' && first !== ',' && first !== ':') {
      endOfWord.lastIndex = at;
      at = first === '"' ? endOfString(text, at) : (endOfWord.exec(text)?.index as number);
      items.push(JSON.parse(text.slice(start, at)));
    }
  }
  return revive(items[0]);
}

// `fromEntries` defines each field, so `__proto__` stays an ordinary one.
function objectOf(items: readonly unknown[], revive: Revive): object {
  const fields: [string, unknown][] = [];
  for (let at = 0; at < items.length; at += 2)
    fields.push([items[at] as string, revive(items[at + 1])]);
  return Object.fromEntries(fields);
}
