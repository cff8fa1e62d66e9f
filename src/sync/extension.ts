// What an application can send beside its writes: things too large for the log, or not worth keeping.
import { InvalidInputError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import type { Replica } from '../replica/replica.ts';

export const maxExtensionNameBytes = 32;

export interface ExtensionPeer {
  /** As in `members.list()`. */
  readonly id: string;
  /** Reaches the peer's extension of the same name, in order, if it has one. Up to 8 MiB. Nothing paces it, so send only what was asked for. */
  send(message: Uint8Array): void;
}

/** An extension's part in one connection. If a call throws, the connection ends. */
export interface Conversation {
  receive(message: Uint8Array): void | Promise<void>;
  /** A single `sync` waits for this, and goes on for as long as messages pass. */
  settle?(): Promise<void>;
  end?(): void;
}

/** Parcels are of two kinds, so that the small ones can all be read. */
export type CargoKind = 'note' | 'crate';

/** The extensions' parcels in a mailbox or a bundle. Only members can read them, but who made one is not proven. */
export interface Cargo {
  /** The same for one mailbox each time. Undefined for a bundle. */
  readonly mailbox: string | undefined;
  /** The member that a bundle is being written for, if that is known. */
  readonly recipient: string | undefined;
  list(kind: CargoKind): string[];
  /** `foreign` if it is another extension's; undefined if it is gone, damaged, or sealed for others. */
  read(id: string): Promise<Uint8Array | 'foreign' | undefined>;
  /** Up to 8 MiB. Gives its id. */
  put(kind: CargoKind, bytes: Uint8Array): Promise<string>;
  delete(id: string): Promise<void>;
}

export interface Extension {
  meet?(peer: ExtensionPeer): Conversation;
  /** After the writes in a mailbox or a bundle have been taken in. */
  collect?(cargo: Cargo): Promise<void>;
  /** Before this replica's writes go into one. */
  post?(cargo: Cargo): Promise<void>;
  /** Before the replica closes. */
  close?(): Promise<void>;
}

type Send = (name: string, message: Uint8Array) => void;

/** One session's conversations. */
export class Conversations {
  /** The messages that have gone either way. */
  count = 0;
  readonly #byName = new Map<string, Conversation>();
  readonly #peer: string;
  readonly #send: Send;

  constructor(peer: string, send: Send) {
    this.#peer = peer;
    this.#send = send;
  }

  begin(name: string, extension: Extension): void {
    const send = (message: Uint8Array): void => {
      this.count++;
      this.#send(name, message);
    };
    const conversation = extension.meet?.({ id: this.#peer, send });
    if (conversation) this.#byName.set(name, conversation);
  }

  async receive(name: string, message: Uint8Array): Promise<void> {
    this.count++;
    await this.#byName.get(name)?.receive(message);
  }

  /** Undefined if there is nothing to wait for. */
  settle(): Promise<unknown> | undefined {
    if (this.#byName.size === 0) return undefined;
    return Promise.all([...this.#byName.values()].map((one) => one.settle?.()));
  }

  end(): void {
    for (const conversation of this.#byName.values()) conversation.end?.();
    this.#byName.clear();
  }
}

const running = new WeakMap<Replica, Extensions>();

export class Extensions {
  readonly byName: Map<string, Extension> = new Map();
  readonly #sessions = new Set<Conversations>();

  static of(replica: Replica): Extensions {
    const extensions = running.get(replica) ?? new Extensions();
    running.set(replica, extensions);
    return extensions;
  }

  add(name: string, extension: Extension): void {
    if (!/^[a-z][a-z0-9-]*$/.test(name) || name.length > maxExtensionNameBytes)
      throw new InvalidInputError(
        `An extension's name is up to ${maxExtensionNameBytes} small letters, digits and dashes.`,
      );
    if (this.byName.has(name))
      throw new InvalidInputError(`This replica already has an extension named ${quoted(name)}.`);
    this.byName.set(name, extension);
    for (const session of this.#sessions) session.begin(name, extension);
  }

  /** Returns the way to part. */
  join(session: Conversations): () => void {
    this.#sessions.add(session);
    for (const [name, extension] of this.byName) session.begin(name, extension);
    return () => {
      this.#sessions.delete(session);
      session.end();
    };
  }

  /** The last first, as it may rest on an earlier one. Undefined if there are none. */
  close(): Promise<void> | undefined {
    if (this.byName.size === 0) return undefined;
    for (const session of this.#sessions) session.end();
    const all = [...this.byName.values()].reverse();
    this.byName.clear();
    return all.reduce<Promise<void>>(
      (before, one) => before.finally(() => one.close?.()),
      Promise.resolve(),
    );
  }
}
