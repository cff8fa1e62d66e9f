import { utf8Length } from '../base/bytes.ts';
import { InvalidInputError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { describeInput } from '../base/words.ts';

export const defaultPort = 7447;

/** Takes a `ws://` or `wss://` URL, or a bare `HOST:PORT`, and returns the URL. */
export function parseAddress(input: unknown): string {
  const address = toAddress(input);
  if (address !== undefined) return address;
  const text = typeof input === 'string' ? input : '';
  if (isMailboxAddress(text))
    throw new InvalidInputError(
      `This needs a connection to a member, at an address such as ws://127.0.0.1:${defaultPort}. A folder, a bucket or a relay will not do.`,
    );
  if (text !== withoutToken(text))
    throw new InvalidInputError(
      "A member's address has no token in it. A relay's is relay://TOKEN@HOST:PORT.",
    );
  const hint = /^[^:]*[./][^:]*$/.test(text)
    ? ' A folder is file:///PATH, and a bundle is for `quorate bundle read`.'
    : '';
  throw new InvalidInputError(
    `A peer's address is a URL such as ws://127.0.0.1:${defaultPort}, as \`quorate serve\` prints it; not ${describeInput(input)}.${hint}`,
  );
}

/** Whether it names a folder, a bucket or a relay, and not a member. */
export function isMailboxAddress(input: unknown): boolean {
  return (
    typeof input === 'string' &&
    /^(file:|s3:\/|relays?:\/)/i.test(input) &&
    !/^file:\d+$/.test(input)
  );
}

/** Fit for a log. */
export function withoutToken(address: string): string {
  return /^file:/i.test(address) ? address : address.replace(/^(\w+:\/\/)[^/]*@/, '$1');
}

export function toAddress(input: unknown): string | undefined {
  if (typeof input !== 'string' || input.length > limits.maxAddressBytes) return undefined;
  const text = /^[^/]+:\d+$/.test(input.trim()) ? `ws://${input.trim()}` : input;
  if (!URL.canParse(text)) return undefined;
  const { protocol, href, pathname, search, hash, username, password } = new URL(text);
  if ((protocol !== 'ws:' && protocol !== 'wss:') || hash || username || password) return undefined;
  const address = pathname === '/' && search === '' ? href.replace(/\/[?#]*$/, '') : href;
  return utf8Length(address) <= limits.maxAddressBytes ? address : undefined;
}

export function formatAddress(host: string, port: number): string {
  return `ws://${host.includes(':') ? `[${host}]` : host}:${port}`;
}
