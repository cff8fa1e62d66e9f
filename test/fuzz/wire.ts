// What arrives from the network, or is typed in to reach it. Nothing here opens a socket.
import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import Cipher from 'noise-handshake/cipher.js';
import { systemEnvironment } from '../../src/base/environment.ts';
import {
  InvalidInputError,
  ProtocolError,
  RefusedError,
  UnreachableError,
  VersionError,
} from '../../src/base/errors.ts';
import { parseAddress } from '../../src/sync/address.ts';
import { Channel, maxMessageBytes } from '../../src/sync/channel.ts';
import { decodeFrame, encodeFrame } from '../../src/sync/frames.ts';
import { secureAsDialler, secureAsListener } from '../../src/sync/handshake.ts';
import type { Link } from '../../src/sync/link.ts';
import { decodePacked } from '../../src/sync/packing.ts';
import { formatToken, parseToken } from '../../src/sync/token.ts';
import { linkPair } from '../support/memory-space.ts';
import { fuzz, fuzzDecoder, unlessRefused } from './fuzz.ts';
import { mutate } from './mutate.ts';
import { frames, publicKey, secret, seed, space } from './samples.ts';

fuzzDecoder('frames', {
  cases: 4_000,
  samples: frames.map(encodeFrame),
  decode: decodePacked,
  refusals: [ProtocolError, VersionError],
  use: (frame) => deepStrictEqual(decodeFrame(encodeFrame(frame)), frame),
});

const invitation = { space, inviter: publicKey, secret };

fuzzDecoder('tokens', {
  samples: [formatToken(invitation)],
  decode: (input) => parseToken(input.toString()),
  refusals: [InvalidInputError, VersionError],
  use: (parsed) => deepStrictEqual(parsed, invitation),
});

fuzzDecoder('addresses', {
  samples: ['127.0.0.1:7447', 'ws://[::1]:80/', 'wss://localhost/a/b?c=d', 'ws://localhost:1'],
  decode: (input) => parseAddress(input.toString()),
  refusals: [InvalidInputError],
  use(address) {
    strictEqual(parseAddress(address), address);
    // `ws` throws at a URL with a fragment, or of another scheme.
    ok(/^wss?:\/\//.test(address) && new URL(address).hash === '');
  },
});

const maxChunkBytes = maxMessageBytes - 16;

function framed(length: number) {
  const bytes = Buffer.alloc(4 + length, 'frame');
  bytes.writeUInt32BE(length);
  return bytes;
}

// From a peer that has the keys, so the spoilt bytes are decrypted and reach the framing.
fuzzDecoder('channel framing', {
  cases: 500,
  samples: [1, 3, 20, maxChunkBytes - 4, maxChunkBytes].map(framed),
  async decode(input) {
    const [near, far] = linkPair();
    const keys = { remoteKey: publicKey, tx: Buffer.from(seed), rx: Buffer.from(seed) };
    const channel = new Channel(far, keys, systemEnvironment);
    const cipher = new Cipher(Buffer.from(seed));
    for (let start = 0; start <= input.length; start += maxChunkBytes)
      near.send(cipher.encrypt(input.subarray(start, start + maxChunkBytes)));
    near.close();
    return channel.receive().finally(() => channel.close());
  },
  refusals: [ProtocolError, UnreachableError],
  use: (frame, input) => ok(input.subarray(4, 4 + input.readUInt32BE()).equals(frame)),
});

const handshakeRefusals = [ProtocolError, RefusedError, VersionError, UnreachableError];
const messages = ['opening', 'answer', 'proof', 'first frame'];

fuzz('no frame gets through a handshake that was altered', 150, messages, async () => {
  return async (random) => {
    const target = random.integer(0, messages.length - 1);
    let sent = 0;
    const [near, far] = linkPair().map((link) => ({
      ...link,
      send: (message: Uint8Array) =>
        link.send(sent++ === target ? mutate(message, random) : message),
    })) as [Link, Link];
    const converse = (secure: typeof secureAsDialler, link: Link, use: (over: Link) => unknown) =>
      unlessRefused(handshakeRefusals, async () => {
        const channel = await secure(link, { space, seed }, systemEnvironment);
        try {
          return await use(channel);
        } finally {
          channel.close();
        }
      }).finally(link.close);
    const [, heard] = await Promise.all([
      converse(secureAsDialler, near, (channel) => channel.send(secret)),
      converse(secureAsListener, far, (channel) => channel.receive()),
    ]);
    ok(sent > target);
    strictEqual(heard, undefined);
    return messages[target] as string;
  };
});
