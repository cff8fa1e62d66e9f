import { Reader, Writer } from '../../base/codec.ts';
import type { Environment } from '../../base/environment.ts';
import { Queue } from '../../base/queue.ts';
import type { Link } from '../../sync/link.ts';

const fullBytes = 256 << 10;

/** Sends the messages of one event-loop turn as one, since each costs an encryption and a system call at every hop. */
export function batching(link: Link, environment: Environment): Link {
  let [unsent, bytes] = [[] as Uint8Array[], 0];
  const received = new Queue<Uint8Array>();
  const flush = (): void => {
    const writer = new Writer(bytes + 9 * (unsent.length + 1));
    if (unsent.length > 0) link.send(writer.list(unsent, (one) => writer.bytes(one)).finish());
    [unsent, bytes] = [[], 0];
  };
  return {
    send(message) {
      if (unsent.push(message) === 1) void environment.nextTurn().then(flush);
      bytes += message.length;
      if (bytes >= fullBytes) flush();
    },
    async receive() {
      while (received.length === 0) {
        const batch = await link.receive();
        const reader = new Reader(batch, 'batch of calls');
        for (const one of reader.list(batch.length, () => reader.bytes(batch.length)))
          received.push(one);
      }
      return received.shift() as Uint8Array;
    },
    close: () => link.close(),
  };
}
