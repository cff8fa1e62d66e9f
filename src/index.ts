import { existsSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import * as maintenance from './database/maintenance.ts';
import * as opening from './database/open.ts';
import { withShards } from './shards/attach.ts';

export * from './common.ts';
export type { Bounds } from './database/coordination/bounds.ts';
export type { Session } from './database/coordination/session.ts';
export type { Subscription } from './database/coordination/subscription.ts';
export type { Database } from './database/database.ts';
export { moved, recover, repair } from './database/maintenance.ts';
export type { Members } from './database/members.ts';
export type { Verification } from './replica/recovery/verify.ts';
export type { Cargo, CargoKind, Conversation, Extension, ExtensionPeer } from './sync/extension.ts';

/** Starts a new space, with this replica as its only member, in a new or empty directory. */
export const create: typeof opening.create = (...given) =>
  opening.create(...given).then(withShards);
/** Joins the space that `token` invites to, at the address of the replica that made the token. */
export const join: typeof opening.join = (...given) => opening.join(...given).then(withShards);
/** Opens the replica that `create` or `join` made in a directory. */
export const open: typeof opening.open = (...given) => opening.open(...given).then(withShards);
/** Makes a replica from a backup, under a new identity with no weight. */
export const restore: typeof maintenance.restore = (...given) =>
  maintenance.restore(...given).then(withShards);
/** Gives a copied directory a new identity, as `restore` would. */
export const rejoin: typeof maintenance.rejoin = (...given) =>
  maintenance.rejoin(...given).then(withShards);

/** Encrypts a directory, changes its passphrase, or with null takes the encryption off. The directory must not be open. */
export const changePassphrase: typeof maintenance.changePassphrase = async (directory, options) => {
  await maintenance.changePassphrase(directory, options);
  if (!existsSync(joinPath(directory, 'apps', 'shards'))) return;
  // The shards that it stores follow as they are opened.
  await (await open(directory, { passphrase: options.newPassphrase ?? undefined })).close();
};
