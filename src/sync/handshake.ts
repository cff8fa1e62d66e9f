// Noise XXpsk0. Each end proves its Ed25519 key. The pre-shared key comes from the space's id,
// which is never sent, so a stranger does not even learn which key it has reached.

import curve from 'noise-curve-ed';
import Noise from 'noise-handshake';
import { concatBytes, encodeUtf8, fromHex, toHex } from '../base/bytes.ts';
import { deriveKey, type Hash, seedBytes } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { ProtocolError, RefusedError, VersionError } from '../base/errors.ts';
import type { Software } from '../consensus/software.ts';
import { decodeAnnouncement, encodeAnnouncement } from '../consensus/software.ts';
import { Channel } from './channel.ts';
import type { Link } from './link.ts';

const wireVersion = 1;

// The first byte of the listener's answer. Refusals go in the clear, as no key has been agreed.
const accepted = 0;
const otherSpace = 1;
const otherVersion = 2;

export interface Credentials {
  /** Or, with a relay, a user's secret. */
  readonly space: Hash;
  readonly seed: Uint8Array;
  /** It travels in the handshake's encrypted payload, which the first release ignores. */
  readonly software?: Software;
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
      "What is at this address belongs to another space, or is a relay. Check the address; a relay's starts with relay://.",
    );
  }
  const payload = answer[0] === accepted ? absorb(noise, answer.subarray(1)) : undefined;
  if (payload === undefined) throw notQuorate();
  link.send(noise.send(payloadOf(credentials)));
  return channelOver(link, noise, payload, environment);
}

export async function secureAsListener(
  link: Link,
  credentials: Credentials,
  environment: Environment,
): Promise<Channel> {
  const noise = startNoise(false, credentials);
  const opening = await link.receive();
  if (opening[0] !== wireVersion || !absorb(noise, opening.subarray(1))) {
    link.send(refusalOf(opening));
    if (opening[0] !== wireVersion) throw versionError(opening[0]);
    throw new RefusedError('The caller is a stranger, or belongs to another space.');
  }
  let answer: Uint8Array;
  try {
    answer = noise.send(payloadOf(credentials));
  } catch {
    // The caller's ephemeral key is no point of the curve.
    throw notQuorate();
  }
  link.send(concatBytes([Uint8Array.of(accepted), answer]));
  const payload = absorb(noise, await link.receive());
  if (payload === undefined) throw notQuorate();
  return channelOver(link, noise, payload, environment);
}

const refusalOf = (opening: Uint8Array): Uint8Array =>
  opening[0] === wireVersion ? Uint8Array.of(otherSpace) : Uint8Array.of(otherVersion, wireVersion);

export function turnAway(link: Link, opening: Uint8Array): void {
  link.send(refusalOf(opening));
  link.close();
}

/** The listener's own key plays no part in the first message. */
export function opensUnder(opening: Uint8Array, space: Hash): boolean {
  const noise = startNoise(false, { space, seed: new Uint8Array(seedBytes) });
  return absorb(noise, opening.subarray(1)) !== undefined;
}

function startNoise(isDialler: boolean, { space, seed }: Credentials): Noise {
  const psk = deriveKey(fromHex(space), 'quorate channel');
  const noise = new Noise('XXpsk0', isDialler, curve.generateKeyPair(seed), { curve, psk });
  noise.initialise(encodeUtf8(`quorate wire ${wireVersion}`));
  return noise;
}

const payloadOf = ({ software }: Credentials): Uint8Array =>
  software ? encodeAnnouncement(software) : new Uint8Array();

/** Gives the message's payload; undefined if the message is not genuine. */
function absorb(noise: Noise, message: Uint8Array): Uint8Array | undefined {
  try {
    return noise.recv(message);
  } catch {
    return undefined;
  }
}

function channelOver(
  link: Link,
  noise: Noise,
  payload: Uint8Array,
  environment: Environment,
): Channel {
  const remoteSoftware = decodeAnnouncement(payload);
  return new Channel(
    link,
    { remoteKey: toHex(noise.rs), remoteSoftware, tx: noise.tx, rx: noise.rx },
    environment,
  );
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
