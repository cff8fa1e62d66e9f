import { onAbort } from '../base/waiting.ts';
import type { Connection, ConnectOptions, PeerEvent } from './types.ts';

export type Report = (event: PeerEvent) => void;

/** Calls the application from outside the sync code, so that what it throws stays its own. */
export function reporter(onEvent: Report | undefined): Report {
  return (event) => onEvent && queueMicrotask(() => onEvent(event));
}

/** Starts work that runs until its signal fires, and returns the caller's handle on it. */
export function keepRunning(
  address: string,
  { signal, onEvent }: Pick<ConnectOptions, 'signal' | 'onEvent'>,
  run: (report: Report, signal: AbortSignal) => Promise<void>,
): Connection {
  const controller = new AbortController();
  onAbort(
    controller.signal,
    onAbort(signal, () => controller.abort()),
  );
  const report = reporter(onEvent);
  let sessions = 0;
  const running = run((event) => {
    sessions += Number(event.type === 'connected') - Number(event.type === 'disconnected');
    connection.connected = sessions > 0;
    report(event);
  }, controller.signal);
  const connection = {
    address,
    connected: false,
    close: (): Promise<void> => {
      controller.abort();
      return running;
    },
  };
  return connection;
}
