// A database's standing connections and one-off syncs, and its part in a server. Loaded on first
// use, so that a command that only reads does not pay for WebSocket and Noise.
import { setMaxListeners } from 'node:events';
import { abortError, onAbort } from '../base/waiting.ts';
import type { SpaceId } from '../consensus/ids.ts';
import { greetAsJoiner, isKnownToInviter, type Party } from '../sync/greeting.ts';
import type { Link } from '../sync/link.ts';
import { connectOnDemand } from '../sync/on-demand.ts';
import { gossip } from '../sync/partners/gossip.ts';
import { joinWard } from '../sync/partners/wards.ts';
import { asQuorateError, Peers } from '../sync/peers.ts';
import { joinMesh, stayConnected, type Target } from '../sync/redial.ts';
import type { SyncSession } from '../sync/session.ts';
import { dialSocket } from '../sync/socket.ts';
import type { Line } from '../sync/switchboard.ts';
import type { Invitation } from '../sync/token.ts';
import type { Report } from './connection.ts';

export type DialManner = 'standing' | 'on demand' | 'unless connected';

/** Whom a replica that listens dials of its own accord. */
interface DialPolicy {
  /** Where the others are to find it. */
  readonly address: string | undefined;
  readonly mesh: boolean;
  readonly ward: string | undefined;
  readonly gossipMs: number | undefined;
}

export class Network {
  readonly space: SpaceId;
  readonly #party: Party;
  readonly #peers: Peers;
  readonly #open = new AbortController();
  readonly #windingDown = new Set<Promise<unknown>>();

  constructor(party: Party) {
    this.space = party.replica.space;
    this.#party = party;
    this.#peers = new Peers(party, dialSocket);
    setMaxListeners(0, this.#open.signal);
  }

  get closed(): AbortSignal {
    return this.#open.signal;
  }

  /** One exchange. With `joining`, it starts by redeeming the invitation. */
  sync(
    address: string,
    outer?: AbortSignal,
    joining?: Parameters<typeof greetAsJoiner>[2],
  ): Promise<SyncSession> {
    return this.run(`syncing with ${address}`, outer, async (signal) => {
      const greet = joining && ((link: Link, party: Party) => greetAsJoiner(link, party, joining));
      const session = await this.#peers.call(address, signal, greet);
      await session.exchange();
      return session;
    });
  }

  /** Whether the invitation's maker holds an admission of this replica's key. */
  isKnownToInviter(
    address: string,
    outer: AbortSignal | undefined,
    invitation: Invitation,
  ): Promise<boolean> {
    return this.run(`syncing with ${address}`, outer, async (signal) => {
      const link = await dialSocket(address, signal);
      onAbort(signal, () => link.close());
      return isKnownToInviter(link, this.#party, invitation);
    });
  }

  /** Runs work whose signal fires when `outer` does, when the network closes, or when the work has ended. */
  async run<T>(
    activity: string,
    outer: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const controller = this.#begin(outer);
    try {
      return await work(controller.signal);
    } catch (error) {
      if (outer?.aborted) throw abortError(outer, activity);
      if (controller.signal.aborted) this.#peers.replica.throwIfClosed();
      throw error;
    } finally {
      controller.abort();
    }
  }

  /** Resolves when `outer` fires or the network closes. */
  async connect(
    address: string,
    report: Report,
    outer: AbortSignal,
    manner: DialManner,
  ): Promise<void> {
    const peers = this.#peers;
    const { signal } = this.#begin(outer);
    const host = new URL(address).hostname;
    const isSpare = (): boolean => manner === 'unless connected' && peers.isCalledFrom(host);
    const findTarget = (): Target | undefined => (isSpare() ? undefined : { address });
    await (manner === 'on demand'
      ? connectOnDemand(peers, address, report, signal)
      : stayConnected(peers, findTarget, report, signal));
  }

  /** Takes calls, and dials as the policy says, until `ended` fires. */
  attend(
    { address, mesh, ward, gossipMs }: DialPolicy,
    report: Report,
    outer: AbortSignal,
  ): { line: Line; ended: AbortSignal } {
    const peers = this.#peers;
    const { signal } = this.#begin(outer);
    if (address !== undefined && !signal.aborted) peers.advertise(address, ward);
    if (mesh || ward !== undefined || gossipMs !== undefined) peers.recall();
    if (mesh) joinMesh(peers, report, signal);
    if (ward !== undefined) void joinWard(peers, ward, report, signal);
    if (gossipMs !== undefined) void gossip(peers, { everyMs: gossipMs }, report, signal);
    const answer = (link: Link, from: string): void =>
      void peers.answer(link, signal).then(
        (session) => peers.attend(session, from, report),
        (error: unknown) =>
          signal.aborted || report({ type: 'failed', address: from, error: asQuorateError(error) }),
      );
    return { line: { secret: this.space, answer }, ended: signal };
  }

  /** Runs `windDown` when the network closes, and has `close` wait for it. */
  closeWith(windDown: () => Promise<unknown>): () => void {
    return onAbort(this.closed, () => this.#windingDown.add(windDown()));
  }

  async close(): Promise<void> {
    this.#open.abort();
    await Promise.all(this.#windingDown);
  }

  #begin(outer: AbortSignal | undefined): AbortController {
    const controller = new AbortController();
    // A server's signal has a listener for each session.
    setMaxListeners(0, controller.signal);
    for (const signal of [outer, this.closed])
      onAbort(
        controller.signal,
        onAbort(signal, () => controller.abort()),
      );
    return controller;
  }
}
