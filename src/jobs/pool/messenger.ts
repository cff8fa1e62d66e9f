// Messages between the members of a pool, over the connections that they sync by.
import { decodeUtf8, encodeUtf8 } from '../../base/bytes.ts';
import { readJson } from '../../base/json.ts';
import { deferred } from '../../base/waiting.ts';
import type { Database } from '../../database/database.ts';
import { Mesh } from '../../shards/wire/mesh.ts';
import type { Transport } from '../scheduling/types.ts';

type Handler = (from: string, message: never) => unknown;

interface Envelope {
  readonly topic: string;
  readonly body: unknown;
  /** Matches an answer to its question. Absent if no answer is wanted. */
  readonly number?: number;
}

export class Messenger {
  readonly mesh: Mesh;
  /** The handlers by topic. A handler's result is sent back if the message was a question. */
  readonly handlers: Map<string, Handler> = new Map();
  readonly #db: Database;
  readonly #questions = new Map<number, (answer: unknown) => void>();
  #asked = 0;

  constructor(db: Database) {
    this.#db = db;
    this.mesh = new Mesh(db.id, db.environment);
    this.mesh.onPacket = (from, packet) => this.#take(from, readJson(decodeUtf8(packet)));
  }

  isReachable(member: string): boolean {
    return this.mesh.hopsTo(member) !== undefined;
  }

  transportFor(topic: string): Transport {
    const { id: self, environment } = this.#db;
    return {
      self,
      environment,
      send: (to, body) => this.#send(to, { topic, body }),
      isReachable: (member) => this.isReachable(member),
    };
  }

  /** Undefined if no answer comes in time, or the member runs no worker. */
  ask<T>(to: string, topic: string, body: unknown, timeoutMs: number): Promise<T | undefined> {
    if (!this.isReachable(to)) return Promise.resolve(undefined);
    const number = this.#asked++;
    const answer = deferred<unknown>();
    const cancel = this.#db.environment.after(timeoutMs, () => answer.resolve(undefined));
    this.#questions.set(number, answer.resolve);
    this.#send(to, { topic, body, number });
    return answer.promise.finally(() => {
      cancel();
      this.#questions.delete(number);
    }) as Promise<T | undefined>;
  }

  close(): void {
    this.mesh.close();
    for (const answer of this.#questions.values()) answer(undefined);
  }

  #send(to: string, envelope: Envelope): void {
    const text = JSON.stringify(envelope);
    if (to !== this.#db.id) this.mesh.send(to, encodeUtf8(text));
    else void this.#db.environment.nextTurn().then(() => this.#take(to, readJson(text)));
  }

  #take(from: string, { topic, body, number }: Envelope): void {
    if (topic === 'answer') this.#questions.get(number ?? -1)?.(body);
    else
      void (async (): Promise<unknown> => this.handlers.get(topic)?.(from, body as never))()
        .catch(() => undefined)
        .then(
          (answer) =>
            number !== undefined && this.#send(from, { topic: 'answer', body: answer, number }),
        );
  }
}
