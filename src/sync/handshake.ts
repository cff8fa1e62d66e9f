// Noise XXpsk0. Each end proves its Ed25519 key. The pre-shared key comes from the space's id,
// which is never sent, so a stranger does not even learn which key it has reached.
import curve from 'noise-curve-ed';
import Noise from 'noise-handshake';
import { concatBytes, encodeUtf8, fromHex, toHex } from '../base/bytes.ts';
import { deriveKey } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { ProtocolError, RefusedError, VersionError } from '../base/errors.ts';
import type { SpaceId } from '../protocol/ids.ts';
import { Channel } from './channel.ts';
import type { Link } from './link.ts';

const wireVersion = 1;

// The first byte of the listener's answer. Refusals go in the clear, as no key has been agreed.
const accepted = 0;
const otherSpace = 1;
const otherVersion = 2;

export interface Credentials {
  readonly space: SpaceId;
  readonly seed: Uint8Array;
}

export async function secureAsDialler(
  link: Link,
  credentials: Credentials,
  environment: Environment,
): Promise<Channel> {
  const noise = startNoise(true, credentials);
  link.send(concatBytes([Uint8Array.of(wireVersion), noise.send()]));
  const answer = await link.receive();
  if (answer[0] === otherVersion && answer.length === 2) throw versionError(answer[1]);
  if (answer[0] === otherSpace && answer.length === 1) {
    throw new RefusedError(
      'The replica at this address belongs to another space. Check the address.',
    );
  }
  if (answer[0] !== accepted || !absorb(noise, answer.subarray(1))) throw notQuorate();
  link.send(noise.send());
  return channelOver(link, noise, environment);
}

export async function secureAsListener(
  link: Link,
  credentials: Credentials,
  environment: Environment,
): Promise<Channel> {
  const noise = startNoise(false, credentials);
  const opening = await link.receive();
  if (opening[0] !== wireVersion) {
    link.send(Uint8Array.of(otherVersion, wireVersion));
    throw versionError(opening[0]);
  }
  if (!absorb(noise, opening.subarray(1))) {
    link.send(Uint8Array.of(otherSpace));
    throw new RefusedError('The caller is a stranger, or belongs to another space.');
  }
  let answer: Uint8Array;
  try {
    answer = noise.send();
  } catch {
    // The caller's ephemeral key is no point of the curve.
    throw notQuorate();
  }
  link.send(concatBytes([Uint8Array.of(accepted), answer]));
  if (!absorb(noise, await link.receive())) throw notQuorate();
  return channelOver(link, noise, environment);
}

function startNoise(isDialler: boolean, { space, seed }: Credentials): Noise {
  const psk = deriveKey(fromHex(space), 'quorate channel');
  const noise = new Noise('XXpsk0', isDialler, curve.generateKeyPair(seed), { curve, psk });
  noise.initialise(encodeUtf8(`quorate wire ${wireVersion}`));
  return noise;
}

function absorb(noise: Noise, message: Uint8Array): boolean {
  try {
    noise.recv(message);
    return true;
  } catch {
    return false;
  }
}

function channelOver(link: Link, noise: Noise, environment: Environment): Channel {
  return new Channel(link, { remoteKey: toHex(noise.rs), tx: noise.tx, rx: noise.rx }, environment);
}

function versionError(theirs: number | undefined): VersionError {
  return new VersionError(
    `The peer speaks wire format ${theirs ?? 'unknown'}, and this Quorate speaks ${wireVersion}. If it is a replica, upgrade the older of the two.`,
  );
}

function notQuorate(): ProtocolError {
  return new ProtocolError(
    'The handshake failed: the other end is no Quorate replica, or its messages were altered.',
  );
}
