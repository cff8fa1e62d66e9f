// The parts of these untyped packages that channel.ts and handshake.ts use.
declare module 'noise-handshake' {
  export default class Noise {
    constructor(
      pattern: 'XXpsk0',
      isInitiator: boolean,
      keyPair: { publicKey: Uint8Array; secretKey: Uint8Array },
      options: { curve: unknown; psk: Uint8Array },
    );
    initialise(prologue: Uint8Array): void;
    send(payload?: Uint8Array): Uint8Array;
    recv(message: Uint8Array): Uint8Array;
    /** The remote static key, and the keys for sending and receiving, once the handshake is over. */
    readonly rs: Uint8Array;
    readonly tx: Uint8Array;
    readonly rx: Uint8Array;
  }
}

declare module 'noise-handshake/cipher.js' {
  export default class Cipher {
    constructor(key: Uint8Array);
    readonly nonce: number;
    encrypt(plaintext: Uint8Array): Uint8Array;
    decrypt(ciphertext: Uint8Array): Uint8Array;
  }
}

declare module 'noise-curve-ed' {
  const curve: {
    generateKeyPair(seed: Uint8Array): { publicKey: Uint8Array; secretKey: Uint8Array };
  };
  export default curve;
}
