import { UnreachableError } from '../../base/errors.ts';
import { Queue } from '../../base/queue.ts';
import type { Link } from '../../sync/link.ts';
import { MessageQueue } from '../../sync/message-queue.ts';
import type { Process } from './process.ts';
import type { Random } from './random.ts';

export const messageFaults = ['lost', 'repeated', 'reordered', 'cut off'] as const;

export type MessageFault = (typeof messageFaults)[number] | 'partitioned';

export interface Endpoint {
  readonly name: string;
  readonly process: Process;
}

/** Carries messages between machines, with the delays and the rates of faults that it is given. */
export class Network {
  /** The mean delay of a message. */
  latencyMs = 0;
  /** Overrides `latencyMs` with a delay for each pair of machines. */
  latencyOf: ((from: string, to: string) => number) | undefined;
  /** The chance of each fault, for each message. */
  rates: Partial<Record<MessageFault, number>> = {};
  onMessageFault: ((messageFault: MessageFault, from: string, to: string) => void) | undefined;
  /** Sees each message as it is sent. `bytesInFlight` counts its direction of its connection. */
  onSend: ((message: Uint8Array, bytesInFlight: number) => void) | undefined;
  readonly random: Random;
  readonly #blocked = new Set<string>();

  constructor(random: Random) {
    this.random = random;
  }

  /** Drops what `from` sends to `to`. The other direction is not touched. */
  block(from: string, to: string): void {
    this.#blocked.add(`${from} ${to}`);
  }

  isBlocked(from: string, to: string): boolean {
    return this.#blocked.has(`${from} ${to}`);
  }

  unblockAll(): void {
    this.#blocked.clear();
  }

  connect(caller: Endpoint, called: Endpoint): [SimulatedLink, SimulatedLink] {
    return SimulatedLink.pair(this, caller, called);
  }
}

/** One end of a connection. */
export class SimulatedLink implements Link {
  readonly #network: Network;
  readonly #owner: Endpoint;
  readonly #received = new MessageQueue();
  /** Messages on their way, in order; null is the end of the connection. */
  readonly #inFlight = new Queue<Uint8Array | null>();
  readonly #forgetOwner: () => void;
  #peer: SimulatedLink = this;
  #bytesInFlight = 0;

  private constructor(network: Network, owner: Endpoint) {
    this.#network = network;
    this.#owner = owner;
    // The operating system resets a dead process's connections, but after a power cut nothing does.
    this.#forgetOwner = owner.process.onKill(
      () => network.random.chance(0.7) && this.#transmit(null),
    );
  }

  static pair(
    network: Network,
    caller: Endpoint,
    called: Endpoint,
  ): [SimulatedLink, SimulatedLink] {
    const ends: [SimulatedLink, SimulatedLink] = [
      new SimulatedLink(network, caller),
      new SimulatedLink(network, called),
    ];
    ends[0].#peer = ends[1];
    ends[1].#peer = ends[0];
    return ends;
  }

  send(message: Uint8Array): void {
    if (this.#received.hasEnded || !this.#owner.process.isAlive) return;
    const { random, rates } = this.#network;
    this.#network.onSend?.(message, this.#bytesInFlight + message.length);
    const messageFault = this.#isPartitioned
      ? 'partitioned'
      : messageFaults.find((kind) => random.chance(rates[kind] ?? 0));
    if (messageFault !== undefined) {
      this.#network.onMessageFault?.(messageFault, this.#owner.name, this.#peer.#owner.name);
    }
    // Copied, as a socket would, since the receiver may write over it.
    const copy = (length = message.length): Uint8Array =>
      new Uint8Array(message.subarray(0, length));
    if (messageFault === undefined || messageFault === 'repeated') this.#transmit(copy());
    if (messageFault === 'repeated' || messageFault === 'reordered') {
      const late = copy();
      this.#peer.#owner.process.after(random.exponential(10 * this.#network.latencyMs), () =>
        this.#peer.#received.push(late),
      );
    }
    if (messageFault === 'cut off') {
      this.#transmit(copy(random.integer(0, Math.max(0, message.length - 1))));
      this.close();
    }
  }

  receive(): Promise<Uint8Array> {
    return this.#received.next();
  }

  close(): void {
    if (!this.#received.hasEnded && this.#owner.process.isAlive) this.#transmit(null);
    this.#end();
  }

  get #isPartitioned(): boolean {
    return this.#network.isBlocked(this.#owner.name, this.#peer.#owner.name);
  }

  #transmit(message: Uint8Array | null): void {
    if (this.#isPartitioned) return;
    const { random } = this.#network;
    const latencyMs =
      this.#network.latencyOf?.(this.#owner.name, this.#peer.#owner.name) ??
      this.#network.latencyMs;
    this.#inFlight.push(message);
    this.#bytesInFlight += message?.length ?? 0;
    // Each timer delivers the oldest message, so delays vary but the order holds.
    this.#peer.#owner.process.after(
      latencyMs && latencyMs / 2 + random.exponential(latencyMs / 2),
      () => {
        const oldest = this.#inFlight.shift();
        this.#bytesInFlight -= oldest?.length ?? 0;
        if (oldest) this.#peer.#received.push(oldest);
        else this.#peer.#end();
      },
    );
  }

  #end(): void {
    this.#forgetOwner();
    this.#received.end(new UnreachableError('The simulated connection has ended.'));
  }
}
