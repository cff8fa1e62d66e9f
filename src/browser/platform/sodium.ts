// What noise-handshake and noise-curve-ed call of libsodium, on the noble libraries.
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import { blake2b } from '@noble/hashes/blake2.js';
import { sha512 } from '@noble/hashes/sha2.js';
import { concatBytes } from './bytes.ts';
import { randomBytes } from './crypto.ts';

type Bytes = Uint8Array;

export const crypto_aead_chacha20poly1305_ietf_NPUBBYTES = 12;
export const crypto_aead_chacha20poly1305_ietf_ABYTES = 16;
export const crypto_scalarmult_ed25519_BYTES = 32;
export const crypto_sign_SECRETKEYBYTES = 64;

export function sodium_memzero(bytes: Bytes): void {
  bytes.fill(0);
}

export function crypto_generichash(out: Bytes, input: Bytes): void {
  out.set(blake2b(input, { dkLen: out.length }));
}

export function crypto_generichash_batch(out: Bytes, inputs: Bytes[]): void {
  crypto_generichash(out, concatBytes(inputs));
}

export function crypto_hash_sha512(out: Bytes, input: Bytes): void {
  out.set(sha512(input));
}

export function crypto_aead_chacha20poly1305_ietf_encrypt(
  out: Bytes,
  plain: Bytes,
  data: Bytes,
  _: null,
  nonce: Bytes,
  key: Bytes,
): void {
  out.set(chacha20poly1305(key, nonce, data).encrypt(plain));
}

export function crypto_aead_chacha20poly1305_ietf_decrypt(
  out: Bytes,
  _: null,
  sealed: Bytes,
  data: Bytes,
  nonce: Bytes,
  key: Bytes,
): void {
  out.set(chacha20poly1305(key, nonce, data).decrypt(sealed));
}

export function crypto_sign_seed_keypair(publicKey: Bytes, secretKey: Bytes, seed: Bytes): void {
  publicKey.set(ed25519.getPublicKey(seed));
  secretKey.set(concatBytes([seed, publicKey]));
}

export function crypto_sign_keypair(publicKey: Bytes, secretKey: Bytes): void {
  crypto_sign_seed_keypair(publicKey, secretKey, randomBytes(32));
}

/** Like libsodium's, it refuses a point that is not in the main subgroup, or is of small order. */
export function crypto_scalarmult_ed25519_noclamp(out: Bytes, scalar: Bytes, point: Bytes): void {
  const { Point } = ed25519;
  const base = Point.fromBytes(point);
  if (base.isSmallOrder() || !base.isTorsionFree()) throw new Error('The point is not valid.');
  out.set(base.multiply(Point.Fn.create(bytesToNumberLE(scalar))).toBytes());
}
