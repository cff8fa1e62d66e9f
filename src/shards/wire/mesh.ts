// Carries packets between members over the root's connections, through other members where need be.
// Each tells its neighbours whom it can reach, and in how many hops.
import { Reader, Writer } from '../../base/codec.ts';
import type { CancelTimer, Environment } from '../../base/environment.ts';
import { limits } from '../../base/limits.ts';
import { feedIdBytes } from '../../consensus/ids.ts';
import type { Conversation, ExtensionPeer } from '../../sync/extension.ts';
import { shardLimits } from '../limits.ts';

const [routesKind, packetKind] = [0, 1];
/** Lets several changes share one message. */
const tellAfterMs = 5;

interface Neighbour {
  readonly peer: ExtensionPeer;
  /** Its hops to each member. Undefined until it sends its routes, which a browser never does. */
  reaches: ReadonlyMap<string, number> | undefined;
  told: string | undefined;
}

interface Route {
  readonly via: Neighbour;
  readonly hops: number;
}

export class Mesh {
  onPacket: (from: string, packet: Uint8Array) => void = () => {};
  /** Called with the members whose route has changed. Packets to them may have been lost. */
  onRerouted: (members: readonly string[]) => void = () => {};
  readonly #self: string;
  readonly #environment: Environment;
  readonly #neighbours = new Set<Neighbour>();
  #routes = new Map<string, Route>();
  #cancelTelling: CancelTimer | undefined;

  constructor(self: string, environment: Environment) {
    this.#self = self;
    this.#environment = environment;
  }

  /** Undefined if it cannot be reached. */
  hopsTo(member: string): number | undefined {
    return member === this.#self ? 0 : this.#routes.get(member)?.hops;
  }

  get reachable(): string[] {
    return [this.#self, ...this.#routes.keys()];
  }

  meet(peer: ExtensionPeer): Conversation {
    const neighbour: Neighbour = { peer, reaches: undefined, told: undefined };
    this.#neighbours.add(neighbour);
    this.#tell(neighbour);
    return {
      receive: (message) => this.#receive(neighbour, message),
      end: () => {
        this.#neighbours.delete(neighbour);
        this.#reroute();
      },
    };
  }

  /** Drops the packet if there is no route. */
  send(to: string, packet: Uint8Array, from: string = this.#self, hops = 1): void {
    const route = this.#routes.get(to);
    if (route === undefined || hops > shardLimits.maxHops) return;
    const writer = new Writer(packet.length + 64).uint(packetKind).hex(to).hex(from).uint(hops);
    route.via.peer.send(writer.bytes(packet).finish());
  }

  close(): void {
    this.#cancelTelling?.();
    this.#neighbours.clear();
    this.#routes.clear();
  }

  #receive(neighbour: Neighbour, message: Uint8Array): void {
    const reader = new Reader(message, 'message about shards');
    const readId = (): string => reader.hex(feedIdBytes);
    const kind = reader.uint();
    if (kind === routesKind) {
      // This end's routes may have been sent before the neighbour was listening, so send them again.
      if (neighbour.reaches === undefined) neighbour.told = undefined;
      neighbour.reaches = new Map(reader.list(limits.maxMembers, () => [readId(), reader.uint()]));
      this.#reroute();
    } else if (kind === packetKind) {
      const [to, from, hops] = [readId(), readId(), reader.uint()];
      const packet = reader.bytes(message.length);
      if (to === this.#self) this.onPacket(from, packet);
      else this.send(to, packet, from, hops + 1);
    }
  }

  #reroute(): void {
    const before = this.#routes;
    const routes = new Map<string, Route>();
    // A member that has connected again may have left a dead connection behind.
    const newest = new Map(
      [...this.#neighbours].filter(({ reaches }) => reaches).map((one) => [one.peer.id, one]),
    );
    for (const via of newest.values())
      for (const [member, beyond] of via.reaches ?? []) {
        const hops = beyond + 1;
        const best = routes.get(member)?.hops ?? shardLimits.maxHops + 1;
        // A route stays while none is shorter, as packets on two could overtake each other.
        const isBetter = hops < best || (hops === best && before.get(member)?.via === via);
        if (isBetter && hops <= shardLimits.maxHops && member !== this.#self)
          routes.set(member, { via, hops });
      }
    this.#routes = routes;
    this.#cancelTelling ??= this.#environment.after(
      tellAfterMs,
      () => {
        this.#cancelTelling = undefined;
        for (const neighbour of this.#neighbours) this.#tell(neighbour);
      },
      'background',
    );
    this.onRerouted(
      [...before].flatMap(([member, { via }]) => (routes.get(member)?.via === via ? [] : member)),
    );
  }

  #tell(neighbour: Neighbour): void {
    if (neighbour.told !== undefined && neighbour.reaches === undefined) return;
    const reaches: [string, number][] = [[this.#self, 0]];
    for (const [member, { via, hops }] of this.#routes)
      if (via.peer.id !== neighbour.peer.id) reaches.push([member, hops]);
    const told = String(reaches.sort());
    if (told === neighbour.told) return;
    neighbour.told = told;
    const writer = new Writer().uint(routesKind);
    neighbour.peer.send(
      writer.list(reaches, ([member, hops]) => writer.hex(member).uint(hops)).finish(),
    );
  }
}
