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

/** The sender's key pair is new each time, so this never repeats under one key. */
const boxNonce = new Uint8Array(sealNonceBytes);
const blank = (): Uint8Array => new Uint8Array(secretKeyBytes);

export function wrapKey(
  key: Uint8Array,
  recipients: readonly PublicKey[],
  freshSeed: Uint8Array,
): Envelope {
  const [sender, secret] = [blank(), blank()];
  sodium.crypto_kx_seed_keypair(sender, secret, freshSeed);
  const boxes = recipients.map((recipient) => {
    const [theirs, shared, box] = [blank(), blank(), new Uint8Array(wrappedKeyBytes)];
    sodium.crypto_sign_ed25519_pk_to_curve25519(theirs, fromHex(recipient));
    sodium.crypto_kx_client_session_keys(blank(), shared, sender, secret, theirs);
    sodium.crypto_secretbox_easy(box, key, boxNonce, shared);
    return box;
  });
  return { sender, boxes };
}

/** `seed` is that of the member's signing key. One exchange serves for all the boxes, however many. */
export function unwrapKey({ sender, boxes }: Envelope, seed: Uint8Array): Uint8Array | undefined {
  const [signing, verifying] = [new Uint8Array(64), blank()];
  const [ours, secret, shared, key] = [blank(), blank(), blank(), blank()];
  sodium.crypto_sign_seed_keypair(verifying, signing, seed);
  sodium.crypto_sign_ed25519_pk_to_curve25519(ours, verifying);
  sodium.crypto_sign_ed25519_sk_to_curve25519(secret, signing);
  try {
    sodium.crypto_kx_server_session_keys(shared, blank(), ours, secret, sender);
  } catch {
    // The sender's key is no good point of the curve.
    return undefined;
  }
  return boxes.some((box) => sodium.crypto_secretbox_open_easy(key, box, boxNonce, shared))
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
