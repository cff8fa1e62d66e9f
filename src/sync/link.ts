import type { Software } from '../consensus/software.ts';

/** Carries whole messages both ways, in order. A socket is one; so is a channel over a socket. */
export interface Link {
  /** What the other end runs, if a handshake has told. */
  readonly remoteSoftware?: Software;
  /** Does nothing once the link has ended. */
  send(message: Uint8Array): void;
  /** The next message, for one reader at a time. Fails once the link has ended and none is left. */
  receive(): Promise<Uint8Array>;
  /** Tries briefly to deliver what was sent. */
  close(): void;
}
