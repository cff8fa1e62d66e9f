import Cipher from 'noise-handshake/cipher.js';
import { concatBytes } from '../base/bytes.ts';
import type { PublicKey } from '../base/crypto.ts';
import type { CancelTimer, Environment } from '../base/environment.ts';
import { ProtocolError, UnreachableError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import type { Software } from '../consensus/software.ts';
import { firstRelease } from '../consensus/software.ts';
import type { Link } from './link.ts';

/** Noise's limit on a message, its 16-byte tag included. */
export const maxMessageBytes = 65_535;
const maxChunkBytes = maxMessageBytes - 16;
const lengthBytes = 4;
/** The library's nonce has 32 bits and would wrap. A new connection has new keys. */
const maxMessages = 2 ** 32 - 1;

const keepAliveMs = 5_000;
/** Counted in ticks, so that neither a pause of this process nor a change of clock drops a peer. */
const maxSilentTicks = 6;

/** Frames, encrypted and authenticated with the keys of a Noise handshake, and kept alive. */
export class Channel implements Link {
  readonly remoteKey: PublicKey;
  readonly remoteSoftware: Software;
  readonly #link: Link;
  readonly #environment: Environment;
  readonly #outgoing: Cipher;
  readonly #incoming: Cipher;
  #maxFrameBytes = limits.maxGreetingBytes;
  #cancelTick: CancelTimer;
  #hasSent = false;
  #silentTicks = 0;
  #failure: Error | undefined;

  constructor(
    link: Link,
    keys: { remoteKey: PublicKey; remoteSoftware?: Software; tx: Uint8Array; rx: Uint8Array },
    environment: Environment,
  ) {
    this.remoteKey = keys.remoteKey;
    this.remoteSoftware = keys.remoteSoftware ?? firstRelease;
    this.#link = link;
    this.#environment = environment;
    this.#outgoing = new Cipher(keys.tx);
    this.#incoming = new Cipher(keys.rx);
    this.#cancelTick = environment.after(keepAliveMs, () => this.#tick());
  }

  /** Accepts frames of full size, now that the peer is known to be a member. */
  trust(): void {
    this.#maxFrameBytes = limits.maxFrameBytes;
  }

  send(frame: Uint8Array): void {
    const length = new Uint8Array(lengthBytes);
    new DataView(length.buffer).setUint32(0, frame.length);
    const firstBytes = maxChunkBytes - lengthBytes;
    this.#sendChunk(concatBytes([length, frame.subarray(0, firstBytes)]));
    for (let start = firstBytes; start < frame.length; start += maxChunkBytes) {
      this.#sendChunk(frame.subarray(start, start + maxChunkBytes));
    }
  }

  async receive(): Promise<Uint8Array> {
    try {
      for (;;) {
        const frame = await this.#receiveFrame();
        // An empty frame is a keep-alive.
        if (frame.length > 0) return frame;
      }
    } catch (error) {
      throw this.#failure ?? error;
    }
  }

  close(): void {
    this.#cancelTick();
    this.#link.close();
  }

  async #receiveFrame(): Promise<Uint8Array> {
    const first = await this.#receiveChunk();
    if (first.length < lengthBytes) throw new ProtocolError('Malformed frame: it has no length.');
    const length = new DataView(first.buffer, first.byteOffset).getUint32(0);
    if (length > this.#maxFrameBytes) {
      throw new ProtocolError(
        `The peer began a frame of ${formatBytes(length)}; the limit is ${formatBytes(this.#maxFrameBytes)}.`,
      );
    }
    const chunks = [first.subarray(lengthBytes)];
    let received = first.length - lengthBytes;
    // Every chunk but the last is full, which bounds how many are held.
    for (let chunk = first; received < length && chunk.length === maxChunkBytes; ) {
      chunk = await this.#receiveChunk();
      chunks.push(chunk);
      received += chunk.length;
    }
    if (received !== length)
      throw new ProtocolError('Malformed frame: it is not as long as it says.');
    return chunks.length === 1 ? (chunks[0] as Uint8Array) : concatBytes(chunks);
  }

  async #receiveChunk(): Promise<Uint8Array> {
    const message = await this.#link.receive();
    this.#silentTicks = 0;
    try {
      return this.#incoming.decrypt(message);
    } catch {
      throw new ProtocolError(
        'A message was lost or altered on its way from the peer. Sync again.',
      );
    }
  }

  #sendChunk(chunk: Uint8Array): void {
    this.#hasSent = true;
    if (this.#outgoing.nonce < maxMessages) this.#link.send(this.#outgoing.encrypt(chunk));
    else this.#drop('The connection has used up its keys.');
  }

  #tick(): void {
    if (++this.#silentTicks > maxSilentTicks) {
      this.#drop(`The peer has been silent for ${(keepAliveMs * maxSilentTicks) / 1_000} seconds.`);
      return;
    }
    this.#cancelTick = this.#environment.after(keepAliveMs, () => this.#tick());
    if (!this.#hasSent) this.send(new Uint8Array());
    this.#hasSent = false;
  }

  #drop(why: string): void {
    this.#failure = new UnreachableError(why);
    this.close();
  }
}
