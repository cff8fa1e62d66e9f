// What a member says in a parcel, over its signature. It is a hello, with the blocks that would follow.
import { Reader, Writer } from '../../base/codec.ts';
import {
  type Hash,
  hashBytes,
  type PublicKey,
  publicKeyBytes,
  type Signer,
  sha256,
  signatureBytes,
  Verifier,
} from '../../base/crypto.ts';
import { limits } from '../../base/limits.ts';
import { Block } from '../../consensus/block.ts';
import { type FeedId, readFeed } from '../../consensus/ids.ts';
import type { Voucher } from '../../consensus/roster.ts';
import type { Farewell } from '../../replica/departure.ts';
import {
  type Hello,
  maxFrameBlocks,
  readChain,
  readFarewell,
  readHello,
  writeChain,
  writeFarewell,
  writeHello,
} from '../frames.ts';
import { type Report, readReport, writeReport } from '../reports.ts';
import { flaw, idBytes, type Label } from './label.ts';

const maxPages = 500_000;

export interface Letter extends Hello {
  readonly publicKey: PublicKey;
  readonly chain: readonly Voucher[];
  /** Of the key that it is sealed with. */
  readonly era: Hash;
  readonly report: Report | undefined;
  /** Asks for all that lies beyond `heads` again, whatever the mailbox seems to hold. */
  readonly isPlea: boolean;
  /** In causal order. */
  readonly blocks: readonly Block[];
  /** The ids of the pages of a snapshot that holds `heads`. */
  readonly pages: readonly string[];
  /** For a removed member, in a letter that holds nothing else. */
  readonly farewell: (Farewell & { readonly to: FeedId }) | undefined;
}

/** It covers the key too, so that nobody can pass a member's letter on under a key of their own. */
function signedMessage(body: Uint8Array, label: Omit<Label, 'id'>, secret: Uint8Array): Uint8Array {
  const writer = new Writer().text('quorate letter').hex(label.box).uint(label.number);
  return writer.hex(sha256(secret)).hex(sha256(body)).finish();
}

export function encodeLetter(
  letter: Letter,
  label: Omit<Label, 'id'>,
  secret: Uint8Array,
  signer: Signer,
): Uint8Array {
  const writer = new Writer().hex(letter.publicKey);
  writeHello(writeChain(writer, letter.chain), letter)
    .hex(letter.era)
    .optional(letter.report, (report) => writeReport(writer, report))
    .flag(letter.isPlea)
    .list(letter.blocks, (block) => writer.bytes(block.bytes))
    .list(letter.pages, (id) => writer.hex(id))
    .optional(letter.farewell, (farewell) => writeFarewell(writer.hex(farewell.to), farewell));
  return writer.raw(signer.sign(signedMessage(writer.finish(), label, secret))).finish();
}

export function decodeLetter(bytes: Uint8Array, label: Label, secret: Uint8Array): Letter {
  const reader = new Reader(bytes, 'parcel');
  const letter = {
    publicKey: reader.hex(publicKeyBytes),
    chain: readChain(reader),
    ...readHello(reader),
    era: reader.hex(hashBytes),
    report: reader.optional(() => readReport(reader)),
    isPlea: reader.flag(),
    blocks: reader.list(maxFrameBlocks, () => new Block(reader.bytes(limits.maxBlockBytes))),
    pages: reader.list(maxPages, () => reader.hex(idBytes)),
    farewell: reader.optional(() => ({ to: readFeed(reader), ...readFarewell(reader) })),
  };
  const signature = reader.end(reader.raw(signatureBytes));
  const message = signedMessage(bytes.subarray(0, -signatureBytes), label, secret);
  if (!new Verifier(letter.publicKey).verify(message, signature))
    throw flaw('has a wrong signature');
  return letter;
}
