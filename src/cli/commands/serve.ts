import { InvalidInputError, messageOf } from '../../base/errors.ts';
import { onAbort } from '../../base/waiting.ts';
import { quoted } from '../../base/words.ts';
import type { PeerEvent } from '../../database/types.ts';
import type { Context } from '../command.ts';
import { PeerLog } from '../peer-log.ts';

interface Input {
  listen?: string;
  peer?: string[];
  mesh?: boolean;
  advertise?: string;
}

export async function run({ access, output, signal }: Context, input: Input): Promise<void> {
  const endpoint = input.listen === undefined ? {} : parseEndpoint(input.listen);
  const { database, socketError } = await access.holdToServe();
  if (socketError !== undefined) {
    output.note(
      `Other commands will not work on this directory until serve stops, because it cannot hold a socket: ${messageOf(socketError)}.`,
    );
  }
  const log = new PeerLog((line) => output.note(line));
  const onEvent = (event: PeerEvent): void => log.record(event);
  const { mesh, advertise } = input;
  const { address } = await database.listen({ ...endpoint, mesh, advertise, onEvent });
  for (const peer of new Set(input.peer)) database.connect(peer, { onEvent });
  await output.record({ address });
  await new Promise((stop) => onAbort(signal, stop));
}

/** HOST:PORT, [IPv6]:PORT, or a port alone. */
function parseEndpoint(text: string): { host?: string; port: number } {
  const [, bracketed, named, port] = /^(?:(?:\[(.+)\]|([^\s:/]*)):)?(\d+)$/.exec(text) ?? [];
  if (Number(port) <= 65_535)
    return { host: bracketed ?? (named || undefined), port: Number(port) };
  throw new InvalidInputError(
    `--listen must be HOST:PORT, such as 127.0.0.1:7447, with a port up to 65535, not ${quoted(text)}.`,
  );
}
