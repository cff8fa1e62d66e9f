// What a passphrase protects: the key file, which holds the store's key, and backups. Loaded only if there is one.
import { encodeUtf8, fromHex, toHex } from '../base/bytes.ts';
import { randomBytes } from '../base/crypto.ts';
import { PassphraseError } from '../base/errors.ts';
import {
  keyFromPassphrase,
  type Stretching,
  saltBytes,
  seal,
  sealNonceBytes,
  unseal,
} from '../base/sealing.ts';

const usual = { passes: 3, memoryBytes: 128 << 20 };
/** So that a damaged or hostile file cannot ask for hours, or all the memory. */
const most = { passes: 16, memoryBytes: 1 << 30 };

export class Protection {
  readonly #stretching: Stretching;
  readonly #key: Uint8Array;

  private constructor(stretching: Stretching, key: Uint8Array) {
    this.#stretching = stretching;
    this.#key = key;
  }

  static async make(passphrase: string): Promise<Protection> {
    const stretching = { ...usual, salt: randomBytes(saltBytes) };
    return new Protection(stretching, await keyFromPassphrase(passphrase, stretching));
  }

  /** From what `settings` gave. Undefined if they are malformed. */
  static async from(settings: unknown, passphrase: string): Promise<Protection | undefined> {
    const { salt, passes, memoryBytes } = Object(settings);
    const isWithin = (value: number, least: number, max: number): boolean =>
      Number.isInteger(value) && value >= least && value <= max;
    const isSound =
      typeof salt === 'string' &&
      /^[0-9a-f]{32}$/.test(salt) &&
      isWithin(passes, 1, most.passes) &&
      isWithin(memoryBytes, 1 << 20, most.memoryBytes);
    if (!isSound) return undefined;
    const stretching = { salt: fromHex(salt), passes, memoryBytes };
    return new Protection(stretching, await keyFromPassphrase(passphrase, stretching));
  }

  get settings(): { salt: string; passes: number; memoryBytes: number } {
    return { ...this.#stretching, salt: toHex(this.#stretching.salt) };
  }

  seal(plain: Uint8Array, context: string): Uint8Array {
    return seal(this.#key, randomBytes(sealNonceBytes), plain, encodeUtf8(context));
  }

  /** `subject` names what is being opened. */
  open(sealed: Uint8Array, context: string, subject: string): Uint8Array {
    const plain = unseal(this.#key, sealed, encodeUtf8(context));
    if (plain !== undefined) return plain;
    throw new PassphraseError(
      `The passphrase does not open ${subject}. Check it, spaces included; there is no other way in.`,
    );
  }
}
