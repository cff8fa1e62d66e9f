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
