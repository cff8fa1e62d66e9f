// A database's servers, standing connections and one-off syncs, over real sockets. Loaded on first
// use, so that a command that only reads does not pay for WebSocket and Noise.
import { setMaxListeners } from 'node:events';
import { abortError, onAbort, throwIfAborted } from '../base/waiting.ts';
import { greetAsJoiner, type Party } from '../sync/greeting.ts';
import type { Link } from '../sync/link.ts';
import { connectOnDemand } from '../sync/on-demand.ts';
import { asQuorateError, type PeerEvent, Peers } from '../sync/peers.ts';
import { joinMesh, stayConnected } from '../sync/redial.ts';
import type { Session } from '../sync/session.ts';
import { dialSocket, listenOnSocket, type WebSettings } from '../sync/socket.ts';
import type { Server } from './types.ts';

export type Report = (event: PeerEvent) => void;

interface ListenSettings extends WebSettings {
  readonly host: string;
  readonly port: number;
  readonly advertise: string | undefined;
  readonly mesh: boolean;
}

interface Activity {
  readonly signal: AbortSignal;
  /** Fires the signal, and resolves when the activity has wound down. */
  stop(): Promise<void>;
}

export class Network {
  readonly #peers: Peers;
  readonly #activities = new Set<Activity>();

  constructor(party: Party) {
    this.#peers = new Peers(party, dialSocket);
  }

  /** One exchange. With `joining`, it starts by redeeming the invitation. */
  async sync(
    address: string,
    outer?: AbortSignal,
    joining?: Parameters<typeof greetAsJoiner>[2],
  ): Promise<Session> {
    const { signal, stop } = this.#begin(outer);
    try {
      const session = await this.#peers.call(
        address,
        signal,
        joining && ((link, party) => greetAsJoiner(link, party, joining)),
      );
      await session.exchange();
      return session;
    } catch (error) {
      if (outer?.aborted) throw abortError(outer, `syncing with ${address}`);
      if (signal.aborted) this.#peers.replica.throwIfClosed();
      throw error;
    } finally {
      await stop();
    }
  }

  /** Resolves when `outer` fires or the network closes. */
  async connect(
    address: string,
    report: Report,
    outer: AbortSignal,
    isOnDemand: boolean,
  ): Promise<void> {
    const { signal } = this.#begin(outer);
    await (isOnDemand
      ? connectOnDemand(this.#peers, address, report, signal)
      : stayConnected(this.#peers, () => ({ address }), report, signal));
  }

  async listen(
    { host, port, advertise, mesh, ...web }: ListenSettings,
    report: Report,
    outer?: AbortSignal,
  ): Promise<Server> {
    throwIfAborted(outer, 'starting to listen');
    const onLink = (link: Link, from: string): void => {
      this.#peers.answer(link, signal).then(
        (session) => this.#peers.attend(session, from, report),
        (error: unknown) =>
          signal.aborted || report({ type: 'failed', address: from, error: asQuorateError(error) }),
      );
    };
    const listening = listenOnSocket(host, port, onLink, web);
    const { signal, stop } = this.#begin(outer, async () =>
      (await listening.catch(() => undefined))?.close(),
    );
    try {
      const server = await listening;
      if (signal.aborted) this.#peers.replica.throwIfClosed();
      throwIfAborted(signal, 'starting to listen');
      const own = advertise ?? (server.isSpecific ? server.address : undefined);
      if (own !== undefined) this.#peers.advertise(own);
      if (mesh) joinMesh(this.#peers, report, signal);
      return { address: server.address, close: stop };
    } catch (error) {
      await stop();
      throw error;
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#activities].map((activity) => activity.stop()));
  }

  #begin(outer: AbortSignal | undefined, windDown?: () => Promise<void>): Activity {
    const controller = new AbortController();
    // A server's signal has a listener for each session.
    setMaxListeners(0, controller.signal);
    let stopped: Promise<void> | undefined;
    const activity: Activity = {
      signal: controller.signal,
      stop: () => {
        controller.abort();
        stopped ??= Promise.resolve(windDown?.()).then(
          () => void this.#activities.delete(activity),
        );
        return stopped;
      },
    };
    this.#activities.add(activity);
    onAbort(controller.signal, onAbort(outer, activity.stop));
    return activity;
  }
}
