// From a bare link to a channel whose other end is known to be a member. Until then nothing of the
// space is sent.

import {
  InvalidInputError,
  InvitationError,
  ProtocolError,
  QuorateError,
  RefusedError,
  UnreachableError,
  VersionError,
} from '../base/errors.ts';
import { feedIdOf } from '../consensus/ids.ts';
import type { Replica } from '../replica/replica.ts';
import type { Channel } from './channel.ts';
import { decodeFrame, encodeFrame, type Frame } from './frames.ts';
import { secureAsDialler, secureAsListener } from './handshake.ts';
import type { Link } from './link.ts';
import type { SyncServices } from './service-port.ts';
import type { Invitation } from './token.ts';

export const greetingTimeoutMs = 10_000;

/** A replica, with the seed of its key and the services that run beside it. */
export interface Party {
  readonly replica: Replica;
  readonly services: SyncServices;
  readonly seed: Uint8Array;
}

/** What it takes to call a member. One that is being repaired has this, and no running replica. */
export interface Caller {
  readonly replica: Pick<
    Replica,
    'space' | 'self' | 'roster' | 'environment' | 'departureOf' | 'software' | 'requiredEdition'
  >;
  readonly seed: Uint8Array;
}

export function greetAsDialler(link: Link, party: Caller): Promise<Channel> {
  return greet(link, party, secureAsDialler, async (channel) => {
    const { replica } = party;
    if (feedIdOf(channel.remoteKey) === replica.self) {
      throw new InvalidInputError(
        "That is the address of this replica itself, or of a copy of it. Give another member's.",
      );
    }
    checkEdition(channel, replica);
    introduce(channel, replica);
    recognise(await nextFrame(channel), channel, replica);
  });
}

export interface Joining {
  readonly invitation: Invitation;
  readonly name: string;
  /** Joins with no weight, whatever the invitation offers. */
  readonly declinesWeight?: boolean;
  /** Marks the point from which the inviter may have admitted this key. */
  readonly onSecretSent?: () => void;
}

export function greetAsJoiner(
  link: Link,
  party: Caller,
  { invitation, name, declinesWeight = false, onSecretSent }: Joining,
): Promise<Channel> {
  return greet(link, party, secureAsDialler, async (channel) => {
    expectInviter(channel, invitation);
    channel.send(encodeFrame({ kind: 'join', secret: invitation.secret, name, declinesWeight }));
    onSecretSent?.();
    if ((await nextFrame(channel)).kind !== 'introduce') throw outOfTurn();
  });
}

/** Asks by introducing itself as a member would, which spends no invitation and admits nobody. */
export async function isKnownToInviter(
  link: Link,
  party: Caller,
  invitation: Invitation,
): Promise<boolean> {
  let isKnown = true;
  const channel = await greet(link, party, secureAsDialler, async (opened) => {
    expectInviter(opened, invitation);
    introduce(opened, party.replica);
    await nextFrame(opened).catch((error: unknown) => {
      if (!(error instanceof RefusedError)) throw error;
      isKnown = false;
    });
  });
  if (isKnown) channel.send(encodeFrame({ kind: 'goodbye' }));
  channel.close();
  return isKnown;
}

function expectInviter({ remoteKey }: Channel, { inviter }: Invitation): void {
  if (remoteKey === inviter) return;
  throw new InvitationError(
    'The invitation was made by another member than the one at this address. Join at the address of the replica that made it.',
  );
}

export function greetAsListener(link: Link, party: Party): Promise<Channel> {
  return greet(link, party, secureAsListener, async (channel) => {
    const { replica } = party;
    const frame = await nextFrame(channel);
    checkEdition(channel, replica, frame.kind === 'join');
    if (frame.kind === 'join')
      await replica.redeemInvitation({ ...frame, publicKey: channel.remoteKey });
    else recognise(frame, channel, replica);
    introduce(channel, replica);
  });
}

async function greet(
  link: Link,
  { replica, seed }: Caller,
  secure: typeof secureAsDialler,
  converse: (channel: Channel) => Promise<void>,
): Promise<Channel> {
  let isLate = false;
  const cancelTimer = replica.environment.after(greetingTimeoutMs, () => {
    isLate = true;
    link.close();
  });
  let channel: Channel | undefined;
  try {
    channel = await secure(
      link,
      { space: replica.space, seed, software: replica.software },
      replica.environment,
    );
    await converse(channel);
    channel.trust();
    return channel;
  } catch (error) {
    if (isForPeer(error)) channel?.send(encodeFrame({ kind: 'goodbye', error }));
    (channel ?? link).close();
    throw isLate
      ? new UnreachableError(`The peer did not answer within ${greetingTimeoutMs / 1_000} seconds.`)
      : error;
  } finally {
    cancelTimer();
  }
}

/** Whether an error is about the peer. Others, such as a full disk, are this replica's own business. */
function isForPeer(error: unknown): error is QuorateError {
  const codes = ['PEER_REFUSED', 'INVITATION_REFUSED', 'PROTOCOL', 'NEWER_VERSION'];
  return error instanceof QuorateError && codes.includes(error.code);
}

async function nextFrame(channel: Channel): Promise<Frame> {
  const frame = decodeFrame(await channel.receive());
  if (frame.kind === 'goodbye') throw frame.error ?? new UnreachableError('The peer hung up.');
  return frame;
}

/** Turns away software that could not read the space, before an invitation is spent on it. Both ends show the words. */
function checkEdition(
  { remoteKey, remoteSoftware }: Channel,
  replica: Caller['replica'],
  isJoining = false,
): void {
  const edition = replica.requiredEdition;
  if (remoteSoftware.edition >= edition) return;
  const feed = feedIdOf(remoteKey);
  const name = replica.roster.get(feed)?.name;
  const departure = replica.departureOf(feed);
  let advice = name ? '. Nothing is lost: its pending writes commit afterwards' : ', and try again';
  if (departure) advice = `. It is no longer a member: ${departure}`;
  if (isJoining) advice = ', and join again; the invitation is still good';
  throw new VersionError(
    `The space uses edition ${edition}, and ${name ?? 'a device'} runs Quorate ${remoteSoftware.version}, which supports only up to edition ${remoteSoftware.edition}. Update Quorate on ${name ?? 'that device'}${advice}.`,
  );
}

function introduce(channel: Channel, { roster, self }: Caller['replica']): void {
  channel.send(encodeFrame({ kind: 'introduce', chain: roster.chainOf(self) }));
}

function recognise(frame: Frame, { remoteKey }: Channel, replica: Caller['replica']): void {
  if (frame.kind !== 'introduce') throw outOfTurn();
  if (
    replica.roster.recognises(
      remoteKey,
      frame.chain,
      (feed) => replica.departureOf(feed) !== undefined,
    )
  )
    return;
  throw new RefusedError(
    `The key ${feedIdOf(remoteKey)} belongs to no member of the space, or to one that a removed member vouched for. It needs an invitation: \`quorate join\`, or to keep its data, \`quorate repair --token\`.`,
  );
}

function outOfTurn(): ProtocolError {
  return new ProtocolError('The peer spoke before it had introduced itself.');
}
