// sync/socket.ts on the browser's WebSocket.
import { ListenError, messageOf, UnreachableError } from '../../base/errors.ts';
import { abortError, onAbort, throwIfAborted } from '../../base/waiting.ts';
import type { Link } from '../../sync/link.ts';
import { MessageQueue } from '../../sync/message-queue.ts';

const connectTimeoutMs = 10_000;

export async function dialSocket(address: string, signal: AbortSignal): Promise<Link> {
  throwIfAborted(signal, `connecting to ${address}`);
  const unreachable = (why: string): UnreachableError =>
    new UnreachableError(`Cannot reach ${address}: ${why}.`);
  let socket: WebSocket;
  try {
    socket = new WebSocket(address);
  } catch (error) {
    throw unreachable(
      `${messageOf(error).replace(/\.$/, '')}. A page served over HTTPS needs a wss:// address`,
    );
  }
  socket.binaryType = 'arraybuffer';
  const messages = new MessageQueue();
  const close = (): void => {
    globalThis.removeEventListener('offline', close);
    messages.end(
      new UnreachableError('The connection to the peer broke. What arrived is kept; sync again.'),
    );
    socket.close();
  };
  socket.onmessage = ({ data }) =>
    data instanceof ArrayBuffer ? messages.push(new Uint8Array(data)) : close();
  // Otherwise it would take half a minute of silence to notice.
  globalThis.addEventListener('offline', close);

  await new Promise<void>((resolve, reject) => {
    const settle = (error?: Error): void => {
      clearTimeout(timer);
      queueMicrotask(() => stopListening());
      socket.onclose = close;
      if (error === undefined) resolve();
      else {
        close();
        reject(error);
      }
    };
    const timer = setTimeout(
      () => settle(unreachable(`no answer in ${connectTimeoutMs / 1_000} seconds`)),
      connectTimeoutMs,
    );
    const stopListening = onAbort(signal, () =>
      settle(abortError(signal, `connecting to ${address}`)),
    );
    socket.onopen = () => settle();
    socket.onclose = () =>
      settle(unreachable('check the network, and that `quorate serve` runs there'));
  });
  return {
    send(message) {
      if (socket.readyState === WebSocket.OPEN) socket.send(message as Uint8Array<ArrayBuffer>);
    },
    receive: () => messages.next(),
    close,
  };
}

export async function listenOnSocket(): Promise<never> {
  throw new ListenError('A browser cannot listen. Connect it to a replica that does.');
}
