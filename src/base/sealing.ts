// Encryption of what is stored or carried. All of it is libsodium's; chance is the caller's, so a simulation repeats.
import sodium from 'sodium-native';
import { allocate, encodeUtf8, fromHex } from './bytes.ts';
import type { PublicKey } from './crypto.ts';

export const secretKeyBytes = 32;
export const sealNonceBytes = 24;
export const saltBytes = 16;
const tagBytes = 16;
export const wrappedKeyBytes: number = secretKeyBytes + tagBytes;

/** XChaCha20-Poly1305, whose nonce is long enough to be drawn at random. The result starts with it. */
export function seal(
  key: Uint8Array,
  nonce: Uint8Array,
  plain: Uint8Array,
  context: Uint8Array,
): Uint8Array {
  const sealed = allocate(sealNonceBytes + plain.length + tagBytes);
  sealed.set(nonce);
  const body = sealed.subarray(sealNonceBytes);
  sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(body, plain, context, null, nonce, key);
  return sealed;
}

/** Undefined if the key or the context is wrong, or a byte was altered. */
export function unseal(
  key: Uint8Array,
  sealed: Uint8Array,
  context: Uint8Array,
): Uint8Array | undefined {
  if (sealed.length < sealNonceBytes + tagBytes) return undefined;
  const [nonce, body] = [sealed.subarray(0, sealNonceBytes), sealed.subarray(sealNonceBytes)];
  const plain = allocate(body.length - tagBytes);
  try {
    sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(plain, null, body, context, nonce, key);
    return plain;
  } catch {
    return undefined;
  }
}

/** One key, boxed for each of several members from a key pair that is used once. It names none of them. */
export interface Envelope {
  readonly sender: Uint8Array;
  readonly boxes: readonly Uint8Array[];
}

/** The sender's key pair is new each time, so this never repeats under one shared key. */
const boxNonce = new Uint8Array(sealNonceBytes);

export function wrapKey(
  key: Uint8Array,
  recipients: readonly PublicKey[],
  freshSeed: Uint8Array,
): Envelope {
  const [sender, secret] = [new Uint8Array(32), new Uint8Array(32)];
  sodium.crypto_box_seed_keypair(sender, secret, freshSeed);
  const boxes = recipients.map((recipient) => {
    const [theirs, box] = [new Uint8Array(32), new Uint8Array(wrappedKeyBytes)];
    sodium.crypto_sign_ed25519_pk_to_curve25519(theirs, fromHex(recipient));
    sodium.crypto_box_easy(box, key, boxNonce, theirs, secret);
    return box;
  });
  return { sender, boxes };
}

/** `seed` is that of the member's signing key. */
export function unwrapKey({ sender, boxes }: Envelope, seed: Uint8Array): Uint8Array | undefined {
  const [signing, secret] = [new Uint8Array(64), new Uint8Array(32)];
  sodium.crypto_sign_seed_keypair(new Uint8Array(32), signing, seed);
  sodium.crypto_sign_ed25519_sk_to_curve25519(secret, signing);
  const key = new Uint8Array(secretKeyBytes);
  return boxes.some((box) => sodium.crypto_box_open_easy(key, box, boxNonce, sender, secret))
    ? key
    : undefined;
}

export interface Stretching {
  readonly salt: Uint8Array;
  readonly passes: number;
  readonly memoryBytes: number;
}

/** Argon2id. Keyboards differ in how they compose letters, so the text is normalised. */
export async function keyFromPassphrase(
  passphrase: string,
  { salt, passes, memoryBytes }: Stretching,
): Promise<Uint8Array> {
  const key = new Uint8Array(secretKeyBytes);
  const text = encodeUtf8(passphrase.normalize('NFC'));
  const method = sodium.crypto_pwhash_ALG_ARGON2ID13;
  await sodium.crypto_pwhash_async(key, text, salt, passes, memoryBytes, method);
  return key;
}
