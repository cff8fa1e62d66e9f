import { Queue } from '../base/queue.ts';
import { type Deferred, deferred } from '../base/waiting.ts';

/** The receiving half of a link: messages wait here for its one reader. */
export class MessageQueue {
  readonly #messages = new Queue<Uint8Array>();
  #reader: Deferred<Uint8Array> | undefined;
  #end: Error | undefined;

  get length(): number {
    return this.#messages.length;
  }

  get hasEnded(): boolean {
    return this.#end !== undefined;
  }

  push(message: Uint8Array): void {
    if (this.#end !== undefined) return;
    if (this.#reader === undefined) this.#messages.push(message);
    this.#reader?.resolve(message);
    this.#reader = undefined;
  }

  /** The first reason given stands. */
  end(reason: Error): void {
    this.#end ??= reason;
    this.#reader?.reject(this.#end);
    this.#reader = undefined;
  }

  next(): Promise<Uint8Array> {
    const message = this.#messages.shift();
    if (message !== undefined) return Promise.resolve(message);
    if (this.#end !== undefined) return Promise.reject(this.#end);
    this.#reader = deferred();
    return this.#reader.promise;
  }
}
