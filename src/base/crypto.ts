import * as crypto from 'node:crypto';
import { type ByteString, concatBytes, fromHex, toHex } from './bytes.ts';

/** A SHA-256 digest, in hex. */
export type Hash = string;
/** An Ed25519 public key, in hex. */
export type PublicKey = string;

export const hashBytes = 32;
export const publicKeyBytes = 32;
export const seedBytes = 32;
export const signatureBytes = 64;

export function sha256(data: Uint8Array | string): Hash {
  return crypto.hash('sha256', data, 'hex');
}

/** The digest itself, for arithmetic. */
export function rawSha256(data: Uint8Array): ByteString {
  return crypto.hash('sha256', data, 'binary');
}

/** HKDF-SHA-256: a 32-byte key that serves one purpose only. */
export function deriveKey(secret: Uint8Array, purpose: string): Uint8Array {
  return new Uint8Array(crypto.hkdfSync('sha256', secret, '', purpose, 32));
}

export function randomBytes(length: number): Uint8Array {
  return crypto.randomBytes(length);
}

// RFC 8410: the DER framing that node:crypto wants around a raw Ed25519 key.
const privateKeyFraming = fromHex('302e020100300506032b657004220420');
const publicKeyFraming = fromHex('302a300506032b6570032100');

/** An Ed25519 key pair. */
export class Signer {
  readonly publicKey: PublicKey;
  readonly #privateKey: crypto.KeyObject;

  constructor(seed: Uint8Array) {
    const key = concatBytes([privateKeyFraming, seed]) as Buffer;
    this.#privateKey = crypto.createPrivateKey({ key, format: 'der', type: 'pkcs8' });
    const framed = crypto.createPublicKey(this.#privateKey).export({ format: 'der', type: 'spki' });
    this.publicKey = toHex(framed.subarray(publicKeyFraming.length));
  }

  sign(message: Uint8Array): Uint8Array {
    return crypto.sign(null, message, this.#privateKey);
  }
}

/** An Ed25519 public key. Keep it: parsing the key costs more than checking a signature. */
export class Verifier {
  readonly #publicKey: PublicKey;
  #parsed: crypto.KeyObject | undefined;

  constructor(publicKey: PublicKey) {
    this.#publicKey = publicKey;
  }

  verify(message: Uint8Array, signature: Uint8Array): boolean {
    this.#parsed ??= crypto.createPublicKey({
      key: concatBytes([publicKeyFraming, fromHex(this.#publicKey)]) as Buffer,
      format: 'der',
      type: 'spki',
    });
    return crypto.verify(null, message, this.#parsed, signature);
  }
}
