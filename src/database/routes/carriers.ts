// Turns a mailbox's address into a route that opens it.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { systemEnvironment } from '../../base/environment.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { Folder } from '../../sync/mailbox/folder.ts';
import { S3Mailbox } from '../../sync/mailbox/s3.ts';
import { type S3Options, s3OptionsIn } from '../../sync/mailbox/s3-options.ts';
import type { Route } from '../../sync/mailbox/standing.ts';
import type { MailboxAddress, RelayPlace } from '../../sync/mailbox-address.ts';
import { RelayClient } from '../../sync/relay/client.ts';
import { dialSocket } from '../../sync/socket.ts';
import { identityFile } from '../identity.ts';
import { parseOptions } from '../options.ts';

export function relayRoute(
  { address, socket, secret }: RelayPlace,
  box: string | undefined,
): Route<RelayClient> {
  return {
    address,
    peer: 'the relay',
    open: async (signal) =>
      RelayClient.over(
        await dialSocket(socket, signal, 'relay'),
        { secret, box },
        systemEnvironment,
        signal,
      ),
  };
}

export function routeTo(
  mailbox: MailboxAddress,
  box: string,
  s3: S3Options | undefined,
): Route & { endpoint?: string } {
  const { address } = mailbox;
  if (mailbox.kind === 'relay') return relayRoute(mailbox, box);
  if (mailbox.kind === 'folder' && existsSync(join(mailbox.path, identityFile)))
    throw new InvalidInputError(
      `${mailbox.path} is a replica's directory, which holds its key and must not be shared. Choose another folder.`,
    );
  if (mailbox.kind === 'folder')
    return { address, peer: 'the folder', open: (signal) => Folder.open(mailbox.path, signal) };
  const given = parseOptions(s3, 's3', [
    'endpoint',
    'region',
    'credentials',
    'profile',
    'useMachineRole',
  ]);
  const options = { ...s3OptionsIn(process.env), ...given };
  const [endpoint, region] = [
    mailbox.endpoint ?? options.endpoint,
    mailbox.region ?? options.region,
  ];
  return {
    address,
    endpoint,
    peer: 'the bucket',
    open: (signal) => S3Mailbox.open(mailbox, { ...options, endpoint, region }, signal),
  };
}
