// The part of this untyped package that sealing.ts uses. Each call writes to its first arguments.
declare module 'sodium-native' {
  type Bytes = Uint8Array;
  const sodium: {
    crypto_pwhash_ALG_ARGON2ID13: number;
    crypto_aead_xchacha20poly1305_ietf_encrypt(
      out: Bytes,
      plain: Bytes,
      context: Bytes,
      unused: null,
      nonce: Bytes,
      key: Bytes,
    ): void;
    crypto_aead_xchacha20poly1305_ietf_decrypt(
      out: Bytes,
      unused: null,
      sealed: Bytes,
      context: Bytes,
      nonce: Bytes,
      key: Bytes,
    ): void;
    crypto_kx_seed_keypair(publicKey: Bytes, secretKey: Bytes, seed: Bytes): void;
    crypto_kx_client_session_keys(
      rx: Bytes,
      tx: Bytes,
      ours: Bytes,
      secret: Bytes,
      theirs: Bytes,
    ): void;
    crypto_kx_server_session_keys(
      rx: Bytes,
      tx: Bytes,
      ours: Bytes,
      secret: Bytes,
      theirs: Bytes,
    ): void;
    crypto_secretbox_easy(out: Bytes, plain: Bytes, nonce: Bytes, key: Bytes): void;
    crypto_secretbox_open_easy(out: Bytes, box: Bytes, nonce: Bytes, key: Bytes): boolean;
    crypto_sign_seed_keypair(publicKey: Bytes, secretKey: Bytes, seed: Bytes): void;
    crypto_sign_ed25519_pk_to_curve25519(out: Bytes, publicKey: Bytes): void;
    crypto_sign_ed25519_sk_to_curve25519(out: Bytes, secretKey: Bytes): void;
    crypto_pwhash_async(
      out: Bytes,
      passphrase: Bytes,
      salt: Bytes,
      passes: number,
      memoryBytes: number,
      method: number,
    ): Promise<void>;
  };
  export default sodium;
}
