import { InvalidInputError } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';
import type { ListenOptions } from '../../database/types.ts';

/** HOST:PORT, [IPv6]:PORT, or a port alone. */
export function parseEndpoint(text: string | undefined): Pick<ListenOptions, 'host' | 'port'> {
  if (text === undefined) return {};
  const [, bracketed, named, port] = /^(?:(?:\[(.+)\]|([^\s:/]*)):)?(\d+)$/.exec(text) ?? [];
  if (Number(port) <= 65_535)
    return { host: bracketed ?? (named || undefined), port: Number(port) };
  throw new InvalidInputError(
    `--listen must be HOST:PORT, such as 127.0.0.1:7447, with a port up to 65535, not ${quoted(text)}.`,
  );
}
