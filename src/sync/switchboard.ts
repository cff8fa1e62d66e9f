// One port for many spaces, and for a relay's users. A caller's first message opens under the secret of one of them only.
import type { Hash } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { limits } from '../base/limits.ts';
import { greetingTimeoutMs } from './greeting.ts';
import { opensUnder, turnAway } from './handshake.ts';
import type { Link } from './link.ts';
import { answerProbe, isProbe } from './probe.ts';

export interface Line {
  /** A space's id, or a user's secret. */
  readonly secret: Hash;
  answer(link: Link, from: string): void;
}

export interface Lines {
  readonly spaces: readonly Line[];
  readonly users: readonly Line[];
}

export class Switchboard {
  readonly #lines: () => Lines;
  readonly #environment: Environment;
  readonly #silent = new Set<Link>();

  constructor(lines: () => Lines, environment: Environment) {
    this.#lines = lines;
    this.#environment = environment;
  }

  async take(link: Link, from: string): Promise<void> {
    const first = await this.#firstMessage(link);
    const { spaces, users } = this.#lines();
    if (first === undefined) {
      link.close();
      // It finds the link broken, and reports that.
      return spaces[0]?.answer(link, from);
    }
    if (isProbe(first)) {
      const secrets = spaces.map(({ secret }) => secret);
      link.send(answerProbe(first, secrets, this.#environment));
      return link.close();
    }
    const all = [...spaces, ...users];
    // A space refuses a stranger itself, and reports it.
    const isAlone = spaces.length === 1 && users.length === 0;
    const line =
      (isAlone ? undefined : all.find(({ secret }) => opensUnder(first, secret))) ?? spaces[0];
    if (line !== undefined) return line.answer(replaying(first, link), from);
    turnAway(link, first);
  }

  close(): void {
    for (const link of this.#silent) link.close();
  }

  /** The oldest makes way, so that strangers who say nothing cannot keep members out. */
  async #firstMessage(link: Link): Promise<Uint8Array | undefined> {
    const [oldest] = this.#silent;
    if (oldest !== undefined && this.#silent.size >= limits.maxHandshakes) {
      this.#silent.delete(oldest);
      oldest.close();
    }
    this.#silent.add(link);
    const cancelTimer = this.#environment.after(greetingTimeoutMs, () => link.close());
    const first = await link.receive().catch(() => undefined);
    cancelTimer();
    this.#silent.delete(link);
    return first;
  }
}

function replaying(first: Uint8Array, link: Link): Link {
  const replay: Link = {
    send: (message) => link.send(message),
    close: () => link.close(),
    async receive() {
      replay.receive = () => link.receive();
      return first;
    },
  };
  return replay;
}
