import { DOMParser, type Element, XMLSerializer } from '@xmldom/xmldom';
import { decodeUtf8 } from '../../base/bytes.ts';
import { InvalidInputError, LimitError, messageOf } from '../../base/errors.ts';
import { excerpt } from '../../base/words.ts';
import type { Exchange } from '../exchange.ts';

export type { Element };

const maxBodyBytes = 256 << 10;
const maxDepth = 64;
export const xmlType = 'application/xml; charset=utf-8';

export function escaped(text: string): string {
  return text
    .replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`)
    .replace(/[^\t\n\P{Cc}]|[\ufffe\uffff]/gu, '\ufffd');
}

/** `{namespace}name`. */
export const nameOf = (element: Element): string =>
  `{${element.namespaceURI ?? ''}}${element.localName}`;

export function childrenOf(element: Element | undefined): Element[] {
  return [...(element?.childNodes ?? [])].filter(
    (node) => node.nodeType === node.ELEMENT_NODE,
  ) as Element[];
}

export const childOf = (element: Element | undefined, davName: string): Element | undefined =>
  childrenOf(element).find((child) => nameOf(child) === `{DAV:}${davName}`);

/** An element as XML text that declares every namespace it uses. */
export const textOf = (element: Element): string => new XMLSerializer().serializeToString(element);

export function emptyElement(name: string): string {
  const end = name.lastIndexOf('}');
  return `<${name.slice(end + 1)} xmlns="${escaped(name.slice(1, end))}"/>`;
}

function parse(text: string): Element | null {
  if (/<!(DOCTYPE|ENTITY)|.<\?xml/s.test(text))
    throw new Error('it has a declaration that is not allowed');
  const onError = (level: string, message: string): void => {
    if (level !== 'warning') throw new Error(message);
  };
  return new DOMParser({ onError }).parseFromString(text, 'application/xml').documentElement;
}

export function isElement(text: string, name: string): boolean {
  try {
    return !text.startsWith('<?') && nameOf(parse(text) as Element) === name;
  } catch {
    return false;
  }
}

/** Undefined if there is no body. */
export async function readXml(exchange: Exchange, root: string): Promise<Element | undefined> {
  const body = await exchange.readBody(maxBodyBytes);
  if (body.length === 0) return undefined;
  const text = decodeUtf8(body).replace(/^\ufeff/, '');
  let top: Element | null;
  try {
    top = parse(text.trimStart());
  } catch (error) {
    throw new InvalidInputError(
      `The body is not XML that can be used: ${excerpt(messageOf(error))}.`,
    );
  }
  if (top === null || nameOf(top) !== `{DAV:}${root}`)
    throw new InvalidInputError(`The body must be a DAV: ${root} element.`);
  let level = [top];
  for (let depth = 0; level.length > 0; depth++) {
    if (depth > maxDepth) throw new LimitError(`The body is nested more than ${maxDepth} deep.`);
    if (level.some(({ prefix, namespaceURI }) => prefix && !namespaceURI))
      throw new InvalidInputError('The body binds a prefix to no namespace.');
    level = level.flatMap(childrenOf);
  }
  return top;
}

export function sendXml(exchange: Exchange, status: number, root: string, inside: string): void {
  exchange.send(
    status,
    xmlType,
    `<?xml version="1.0" encoding="utf-8"?>\n<D:${root} xmlns:D="DAV:">${inside}</D:${root}>\n`,
  );
}
