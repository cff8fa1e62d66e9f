// The addresses that are not members': a folder, a bucket or a relay.

import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { type Hash, sha256 } from '../base/crypto.ts';
import { InvalidInputError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { quoted } from '../base/words.ts';
import { toAddress } from './address.ts';

export const relayTokenPrefix = 'qrl_';
export const relaySecretOf = (token: string): Hash => sha256(token);

/** `address` has no token in it. */
export type MailboxAddress = { readonly address: string } & (
  | { readonly kind: 'folder'; readonly path: string }
  | {
      readonly kind: 'bucket';
      readonly bucket: string;
      readonly prefix: string;
      readonly endpoint?: string;
      readonly region?: string;
    }
  | RelayPlace
);

export interface RelayPlace {
  readonly kind: 'relay';
  readonly address: string;
  readonly socket: string;
  readonly secret: Hash;
}

export function parseMailboxAddress(text: string): MailboxAddress {
  if (text.length > limits.maxKeyBytes || text.includes('\0'))
    throw new InvalidInputError('The address is too long, or has a NUL in it.');
  if (/^file:/i.test(text)) return parseFolder(text);
  return /^s3:/i.test(text) ? parseBucket(text) : parseRelay(text);
}

function parseFolder(text: string): MailboxAddress {
  try {
    if (!/^file:\/\/[^/]*\/./i.test(text)) throw new Error('It has no path.');
    // People type a path as it is, and these are likelier to be part of it than of a URL.
    const escaped = text.replace(/[?#]|%(?![0-9a-f]{2})/gi, encodeURIComponent);
    const path = resolve(fileURLToPath(escaped));
    return { kind: 'folder', path, address: pathToFileURL(path).href };
  } catch {
    throw new InvalidInputError(
      `A folder's address is file:// and then its whole path, such as file:///mnt/share/shop; not ${quoted(text)}.`,
    );
  }
}

function parseBucket(text: string): MailboxAddress {
  const [, bucket, path = '', query] =
    /^s3:\/\/([a-z0-9][\w.-]{1,254})(?:\/([^?]*))?(?:\?(.*))?$/i.exec(text) ?? [];
  const { endpoint, region, ...others } = Object.fromEntries(new URLSearchParams(query));
  const isEndpoint =
    endpoint === undefined || (/^https?:\/\//.test(endpoint) && URL.canParse(endpoint));
  // The text is not repeated, as it may hold keys.
  if (bucket === undefined || Object.keys(others).length > 0 || !isEndpoint)
    throw new InvalidInputError(
      "A bucket's address is s3://BUCKET/PREFIX, and may end in ?endpoint=https://HOST&region=REGION. Its keys go in the environment.",
    );
  const folders = path.split('/').filter((part) => part !== '');
  const address = `s3://${[bucket, ...folders].join('/')}`;
  return {
    kind: 'bucket',
    address,
    bucket,
    prefix: folders.map((part) => `${part}/`).join(''),
    endpoint,
    region,
  };
}

export function parseRelay(text: unknown): RelayPlace {
  const [, tls, token, rest] = /^relay(s?):\/\/(?:([^@/]*)@)?([^@]+)$/i.exec(String(text)) ?? [];
  const socket = rest && toAddress(`ws${tls}://${rest}`);
  if (!socket)
    throw new InvalidInputError(
      "A relay's address is relay://TOKEN@HOST:PORT, or relays:// for one behind TLS.",
    );
  if (!new RegExp(`^${relayTokenPrefix}[0-9a-f]{64}$`).test(token ?? ''))
    throw new InvalidInputError(
      `The relay's token is ${token ? 'cut short or mistyped' : 'missing'}. Give relay://TOKEN@HOST:PORT, with a token from \`quorate relay admit\`.`,
    );
  return {
    kind: 'relay',
    socket,
    address: socket.replace(/^ws/, 'relay'),
    secret: relaySecretOf(token as string),
  };
}
