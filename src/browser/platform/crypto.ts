// base/crypto.ts on the noble libraries. WebCrypto is asynchronous, and a replica hashes as it goes.
import { ed25519 } from '@noble/curves/ed25519.js';
import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 as hash } from '@noble/hashes/sha2.js';
import type * as Crypto from '../../base/crypto.ts';
import { encodeUtf8, fromHex, toByteString, toHex } from './bytes.ts';

export const hashBytes: typeof Crypto.hashBytes = 32;
export const publicKeyBytes: typeof Crypto.publicKeyBytes = 32;
export const seedBytes: typeof Crypto.seedBytes = 32;
export const signatureBytes: typeof Crypto.signatureBytes = 64;

export const sha256: typeof Crypto.sha256 = (data) =>
  toHex(hash(typeof data === 'string' ? encodeUtf8(data) : data));

export const rawSha256: typeof Crypto.rawSha256 = (data) => toByteString(hash(data));

export const deriveKey: typeof Crypto.deriveKey = (secret, purpose) =>
  hkdf(hash, secret, undefined, encodeUtf8(purpose), 32);

export const randomBytes: typeof Crypto.randomBytes = (length) =>
  crypto.getRandomValues(new Uint8Array(length));

export class Signer {
  readonly publicKey: Crypto.PublicKey;
  readonly #seed: Uint8Array;

  constructor(seed: Uint8Array) {
    this.#seed = seed;
    this.publicKey = toHex(ed25519.getPublicKey(seed));
  }

  sign(message: Uint8Array): Uint8Array {
    return ed25519.sign(message, this.#seed);
  }
}

export class Verifier {
  readonly #publicKey: Uint8Array;

  constructor(publicKey: Crypto.PublicKey) {
    this.#publicKey = fromHex(publicKey);
  }

  verify(message: Uint8Array, signature: Uint8Array): boolean {
    // By RFC 8032, as in Node, and not by the laxer rules that are noble's default.
    return ed25519.verify(signature, message, this.#publicKey, { zip215: false });
  }
}
