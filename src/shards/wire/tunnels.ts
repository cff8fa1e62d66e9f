// Links over the mesh. A link that loses a packet ends, as a socket would.
import { concatBytes, decodeUtf8, encodeUtf8, toHex } from '../../base/bytes.ts';
import { Reader, Writer } from '../../base/codec.ts';
import type { CancelTimer, Environment } from '../../base/environment.ts';
import { UnreachableError } from '../../base/errors.ts';
import type { Link } from '../../sync/link.ts';
import { MessageQueue } from '../../sync/message-queue.ts';
import type { Mesh } from './mesh.ts';

const kinds = ['open', 'part', 'end of message', 'beat', 'close'] as const;
type Kind = (typeof kinds)[number];

const idBytes = 8;
const partBytes = 1 << 20;
const maxParts = 64;
const beatMs = 2_000;
const maxSilentBeats = 3;
const nothing = new Uint8Array(0);

interface Tunnel {
  readonly id: string;
  readonly member: string;
  readonly messages: MessageQueue;
  parts: Uint8Array[];
  sent: number;
  received: number;
  silentBeats: number;
}

export class Tunnels {
  onOpen: (from: string, service: string, link: Link) => void = (_, __, link) => link.close();
  readonly #mesh: Mesh;
  readonly #environment: Environment;
  readonly #tunnels = new Map<string, Tunnel>();
  /** Members that have stopped answering, though their connection has not yet ended. */
  readonly silent: Set<string> = new Set();
  #cancelBeat: CancelTimer | undefined;

  constructor(mesh: Mesh, environment: Environment) {
    this.#mesh = mesh;
    this.#environment = environment;
    mesh.onPacket = (from, packet) => this.#receive(from, packet);
  }

  dial(member: string, service: string): Link {
    const tunnel = this.#add(toHex(this.#environment.randomBytes(idBytes)), member);
    if (this.#mesh.hopsTo(member)) this.#send(tunnel, 'open', encodeUtf8(service));
    else this.#end(tunnel);
    return this.#linkOver(tunnel);
  }

  /** After routes change: ends the links to unreachable members, and sends a beat on the rest, whose number reveals any loss. */
  review(members: readonly string[]): void {
    for (const tunnel of members.length > 0 ? [...this.#tunnels.values()] : []) {
      if (!members.includes(tunnel.member)) continue;
      if (this.#mesh.hopsTo(tunnel.member)) this.#send(tunnel, 'beat');
      else this.#end(tunnel);
    }
  }

  close(): void {
    for (const tunnel of [...this.#tunnels.values()]) this.#close(tunnel);
    this.#cancelBeat?.();
  }

  #add(id: string, member: string): Tunnel {
    const messages = new MessageQueue();
    const tunnel = { id, member, messages, parts: [], sent: 0, received: 0, silentBeats: 0 };
    this.#tunnels.set(id, tunnel);
    this.#beatLater();
    return tunnel;
  }

  #linkOver(tunnel: Tunnel): Link {
    return {
      send: (message) => {
        let start = 0;
        for (; message.length - start > partBytes; start += partBytes)
          this.#send(tunnel, 'part', message.subarray(start, start + partBytes));
        this.#send(tunnel, 'end of message', message.subarray(start));
      },
      receive: () => tunnel.messages.next(),
      close: () => this.#close(tunnel),
    };
  }

  #send(tunnel: Tunnel, kind: Kind, bytes: Uint8Array = nothing): void {
    if (!tunnel.messages.hasEnded)
      this.#mesh.send(tunnel.member, packet(tunnel.id, kind, tunnel.sent++, bytes));
  }

  #receive(from: string, bytes: Uint8Array): void {
    const reader = new Reader(bytes, 'packet');
    const [id, kind, number] = [reader.hex(idBytes), kinds[reader.uint()], reader.uint()];
    const payload = reader.bytes(partBytes);
    const known = this.#tunnels.get(id);
    this.silent.delete(from);
    if (known === undefined && kind === 'open') {
      const tunnel = Object.assign(this.#add(id, from), { received: 1 });
      this.onOpen(from, decodeUtf8(payload), this.#linkOver(tunnel));
    } else if (known === undefined) {
      if (kind !== 'close') this.#mesh.send(from, packet(id, 'close', 0, nothing));
    } else if (kind === 'close') this.#end(known);
    else if (number !== known.received++ || known.parts.length >= maxParts) this.#close(known);
    else this.#take(known, kind, payload);
  }

  #take(tunnel: Tunnel, kind: Kind | undefined, payload: Uint8Array): void {
    tunnel.silentBeats = 0;
    if (kind === 'part') tunnel.parts.push(payload);
    if (kind !== 'end of message') return;
    tunnel.messages.push(
      tunnel.parts.length > 0 ? concatBytes([...tunnel.parts, payload]) : payload,
    );
    tunnel.parts = [];
  }

  #beatLater(): void {
    const beat = (): void => {
      this.#cancelBeat = undefined;
      for (const tunnel of [...this.#tunnels.values()]) {
        if (++tunnel.silentBeats <= maxSilentBeats) this.#send(tunnel, 'beat');
        else {
          this.silent.add(tunnel.member);
          this.#close(tunnel);
        }
      }
      if (this.#tunnels.size > 0) this.#beatLater();
    };
    this.#cancelBeat ??= this.#environment.after(beatMs, beat, 'background');
  }

  #close(tunnel: Tunnel): void {
    this.#send(tunnel, 'close');
    this.#end(tunnel);
  }

  #end({ id, messages }: Tunnel): void {
    this.#tunnels.delete(id);
    messages.end(new UnreachableError('The way to that member is broken.'));
  }
}

function packet(id: string, kind: Kind, number: number, bytes: Uint8Array): Uint8Array {
  return new Writer(bytes.length + 32)
    .hex(id)
    .uint(kinds.indexOf(kind))
    .uint(number)
    .bytes(bytes)
    .finish();
}
