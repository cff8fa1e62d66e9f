// The browser's stand-ins must give what Node's modules give, or replicas would drift apart.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { uint as packaged } from 'compact-encoding';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as nodeBytes from '../../base/bytes.ts';
import * as nodeCompression from '../../base/compression.ts';
import * as nodeCrypto from '../../base/crypto.ts';
import * as buffers from './buffers.ts';
import * as bytes from './bytes.ts';
import * as compression from './compression.ts';
import * as crypto from './crypto.ts';
import { uint } from './integers.ts';
import * as sodium from './sodium.ts';

const native = createRequire(import.meta.url)('sodium-native');
const hex = (data: Uint8Array | undefined) => data && Buffer.from(data).toString('hex');
const check = <T>(input: fc.Arbitrary<T>, property: (value: T) => void, numRuns = 300) =>
  fc.assert(fc.property(input, property), { seed: 3, numRuns });
const key = fc.uint8Array({ minLength: 32, maxLength: 32 });

test.each([
  [bytes, nodeBytes],
  [crypto, nodeCrypto],
  [compression, nodeCompression],
])('a stand-in exports all that its module does', (standIn, module) => {
  expect(Object.keys(standIn).sort()).toEqual(Object.keys(module).sort());
});

test.each(['noise-handshake', 'noise-curve-ed'])('%s finds all that it calls of b4a', (name) => {
  const folder = dirname(createRequire(import.meta.url).resolve(name));
  const files = readdirSync(folder).filter((file) => file.endsWith('.js'));
  const source = files.map((file) => readFileSync(join(folder, file), 'utf8')).join();
  const called = new Set(source.match(/(?<=\bb4a\.)\w+/g));
  expect(called.size).toBeGreaterThan(0);
  expect(Object.keys(buffers)).toEqual(expect.arrayContaining([...called]));
});

test('bytes and text convert alike', () => {
  const pieces = fc.array(
    fc.constantFrom('61', '00', 'efbbbf', 'c3a9', 'c3', 'eda080', 'f09f9880', 'fbff'),
  );
  check(pieces, (parts) => {
    const data = Uint8Array.from(Buffer.from(parts.join(''), 'hex'));
    const readings = (from: typeof nodeBytes) =>
      [from.toByteString, from.toHex, from.toBase64, from.decodeUtf8, from.isValidUtf8].map(
        (read) => read(data),
      );
    expect(readings(bytes)).toEqual(readings(nodeBytes));
    expect(bytes.toBase64(data, 'base64url')).toBe(nodeBytes.toBase64(data, 'base64url'));
    for (const alphabet of ['base64', 'base64url'] as const)
      expect(bytes.fromBase64(bytes.toBase64(data, alphabet))).toEqual(data);
    expect(bytes.fromHex(bytes.toHex(data))).toEqual(data);
    expect(bytes.fromByteString(bytes.toByteString(data))).toEqual(data);
  });
  check(fc.string({ unit: fc.constantFrom('a', 'é', '😀', '\ud800', '=', '-') }), (text) => {
    expect(hex(bytes.encodeUtf8(text))).toBe(hex(nodeBytes.encodeUtf8(text)));
    expect(() => bytes.fromBase64(text)).not.toThrow();
  });
});

test('hashes, keys and signatures are the same', () => {
  check(
    fc.tuple(key, fc.uint8Array()),
    ([seed, data]) => {
      expect([crypto.sha256(data), crypto.rawSha256(data)]).toEqual([
        nodeCrypto.sha256(data),
        nodeCrypto.rawSha256(data),
      ]);
      expect(crypto.deriveKey(seed, 'p')).toEqual(nodeCrypto.deriveKey(seed, 'p'));
      const [ours, theirs] = [new crypto.Signer(seed), new nodeCrypto.Signer(seed)];
      expect([ours.publicKey, hex(ours.sign(data))]).toEqual([
        theirs.publicKey,
        hex(theirs.sign(data)),
      ]);
      const verifier = new crypto.Verifier(ours.publicKey);
      const signatures = [theirs.sign(data), theirs.sign(seed), new Uint8Array(64).fill(255)];
      expect(signatures.map((signature) => verifier.verify(data, signature))).toEqual([
        true,
        false,
        false,
      ]);
    },
    20,
  );
});

test("the key exchange agrees with libsodium's, also on which points to refuse", () => {
  const multiply = (library: typeof sodium, scalar: Uint8Array, point: Uint8Array) => {
    const out = Buffer.alloc(32);
    try {
      library.crypto_scalarmult_ed25519_noclamp(out, Buffer.from(scalar), Buffer.from(point));
      return hex(out);
    } catch {
      return 'refused';
    }
  };
  const validPoint = key.map((seed) => bytes.fromHex(new crypto.Signer(seed).publicKey));
  const smallPoint = fc.constantFrom(new Uint8Array(32), Uint8Array.of(1, ...new Uint8Array(31)));
  check(
    fc.tuple(key, fc.oneof(validPoint, key, smallPoint)),
    ([scalar, point]) => {
      scalar[31] = ((scalar[31] as number) & 127) | 64;
      expect(multiply(sodium, scalar, point)).toBe(multiply(native, scalar, point));
    },
    60,
  );
});

test('each unpacks what the other packs, and neither goes past the limit', () => {
  const data = Buffer.from('one more parcel, '.repeat(50_000));
  for (const [from, to] of [
    [compression, nodeCompression],
    [nodeCompression, compression],
  ] as const) {
    const packed = from.compress(data);
    expect(data.equals(to.decompress(packed, data.length) as Uint8Array)).toBe(true);
    expect(to.decompress(packed, data.length - 1)).toBeUndefined();
    expect(to.decompress(packed.subarray(0, -9), data.length)).toBeUndefined();
  }
});

test('integers are written, read and refused as compact-encoding does', () => {
  const attempt = (work: () => unknown) => {
    try {
      return work();
    } catch {
      return 'refused';
    }
  };
  const both = (use: (codec: typeof uint) => unknown) => {
    expect(attempt(() => use(uint))).toEqual(attempt(() => use(packaged)));
  };
  check(
    fc.tuple(fc.integer({ min: 0, max: 53 }), fc.integer({ min: -4, max: 0 })),
    ([bits, less]) =>
      both((codec) => {
        const cursor = { start: 0, end: 9, buffer: new Uint8Array(9) };
        codec.encode(cursor, 2 ** bits + less);
        return cursor;
      }),
  );
  check(
    fc.tuple(fc.integer({ min: 250, max: 255 }), fc.uint8Array({ maxLength: 9 })),
    ([first, rest]) =>
      both((codec) => {
        const cursor = { start: 0, end: rest.length, buffer: Uint8Array.of(first, ...rest) };
        return [codec.decode(cursor), cursor.start];
      }),
  );
});
