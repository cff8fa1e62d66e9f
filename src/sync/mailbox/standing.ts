// Keeps in step with a carrier: when either end has news, and now and then besides.

import type { Environment } from '../../base/environment.ts';
import { deferred, onAbort } from '../../base/waiting.ts';
import type { Party } from '../greeting.ts';
import { asQuorateError, type PeerEvent } from '../peers.ts';
import { pause, retryDelayMs } from '../redial.ts';
import type { Carrier } from './carrier.ts';
import type { Delivery, Mailbox } from './mailbox.ts';

/** Between two rounds, so that writes in a row share a parcel. */
const restMs = 200;
/** A sync client may take this long to bring a file whose successors it has brought. */
const patienceMs = 30_000;

type Report = (event: PeerEvent) => void;

export interface Route<C extends Carrier = Carrier> {
  /** Fit for a log. */
  readonly address: string;
  /** "the folder", "the relay". */
  readonly peer: string;
  open(signal: AbortSignal): Promise<C>;
}

interface Errand<C> {
  /** Returns the way to stop. */
  watch(wake: () => void): () => void;
  /** Gives the work of one round over this connection. */
  begin(carrier: C): () => Promise<void>;
}

/** Reconnects with back-off, and resolves when the signal fires. */
export async function keepInStep<C extends Carrier>(
  route: Route<C>,
  errand: Errand<C>,
  {
    environment,
    report,
    signal,
  }: { environment: Environment; report: Report; signal: AbortSignal },
): Promise<void> {
  const { address, peer } = route;
  for (let failures = 0; !signal.aborted; failures++) {
    let carrier: C | undefined;
    let isConnected = false;
    let news = deferred();
    const wake = (): void => news.resolve();
    const stops = [onAbort(signal, wake)];
    let error: ReturnType<typeof asQuorateError> | undefined;
    try {
      stops.push(errand.watch(wake));
      carrier = await route.open(signal);
      carrier.onChange = wake;
      const round = errand.begin(carrier);
      while (!signal.aborted) {
        news = deferred();
        await round();
        if (!isConnected) report({ type: 'connected', address, peer });
        isConnected = true;
        failures = 0;
        await pause(restMs, environment, signal);
        if (!signal.aborted)
          await news.promise.finally(environment.after(carrier.pollMs - restMs, wake));
      }
    } catch (cause) {
      if (!signal.aborted) error = asQuorateError(cause);
    }
    for (const stop of stops) stop();
    carrier?.close();
    // A round may upload much before it fails.
    const retryInMs = retryDelayMs(failures, environment) * (error?.code === 'STORAGE' ? 12 : 1);
    if (isConnected) report({ type: 'disconnected', address, peer, ...(error && { error }) });
    else if (error) report({ type: 'failed', address, error, retryInMs });
    await pause(retryInMs, environment, signal);
  }
}

export function attendMailbox(
  { replica, services }: Party,
  mailbox: Mailbox,
  route: Route,
  report: Report,
  signal: AbortSignal,
): Promise<void> {
  const tell = newsTeller(route.address, report);
  const errand: Errand<Carrier> = {
    watch(wake) {
      const stops = [
        replica.observe({ onBlocks: wake }),
        ...[...services.parcelHandlers.values()].flatMap((handler) => handler.watch?.(wake) ?? []),
      ];
      return () => {
        for (const stop of stops) stop();
      };
    },
    begin: (carrier) => async () => {
      tell(await mailbox.sync(carrier, { patienceMs, signal }));
      replica.throwIfHalted();
    },
  };
  return keepInStep(route, errand, { environment: replica.environment, report, signal });
}

/** Tells of each file once, for as long as it stays as it is. */
function newsTeller(address: string, report: Report): (delivery: Delivery) => void {
  let told = new Set<string>();
  let wasMissing = false;
  return ({ skipped, missing }) => {
    for (const { name, problem } of skipped)
      if (!told.has(`${name} ${problem}`)) report({ type: 'skipped', address, name, problem });
    told = new Set(skipped.map(({ name, problem }) => `${name} ${problem}`));
    if (missing.length > 0 && !wasMissing) report({ type: 'missing', address, missing });
    wasMissing = missing.length > 0;
  };
}
