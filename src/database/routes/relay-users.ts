import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { toHex } from '../../base/bytes.ts';
import { randomBytes } from '../../base/crypto.ts';
import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { grouped, quoted } from '../../base/words.ts';
import { parseName } from '../../consensus/names.ts';
import { parseFlag, parseInteger } from '../../machine/fields.ts';
import { Folder } from '../../sync/mailbox/folder.ts';
import { relaySecretOf, relayTokenPrefix } from '../../sync/mailbox-address.ts';
import { chargeOf, ownerOf } from '../../sync/relay/depot.ts';
import type { RelayUser } from '../../sync/relay/service.ts';
import { ListFile } from '../list-file.ts';
import { parseOptions, parseText } from '../options.ts';

export const defaultQuotaBytes: number = 1 << 30;

export interface AdmitOptions {
  /** 1 GiB unless given. */
  quotaBytes?: number;
  /** For another relay: it may see and copy the parcels of every space. */
  forwards?: boolean;
}

export interface RelayUserInfo {
  name: string;
  quotaBytes: number;
  forwards: boolean;
}

const infoOf = ({ name, quotaBytes, forwards }: RelayUser): RelayUserInfo => ({
  name,
  quotaBytes,
  forwards,
});

function isUser(user: Partial<RelayUser> | null): boolean {
  const { id = '', secret = '', name, quotaBytes, forwards } = user ?? {};
  const hasTerms = typeof quotaBytes === 'number' && typeof forwards === 'boolean';
  return (
    /^[0-9a-f]{16}$/.test(id) &&
    /^[0-9a-f]{64}$/.test(secret) &&
    typeof name === 'string' &&
    hasTerms
  );
}

/** Who may use the relay in a directory. Any process may change that, also while the relay runs. */
export class RelayUsers {
  /** @internal */
  readonly file: ListFile<RelayUser>;
  /** @internal */
  readonly parcelsPath: string;

  constructor(directory: string) {
    const home = join(resolve(parseText(directory, 'The directory')), 'relay');
    this.file = new ListFile(home, 'users', isUser);
    this.parcelsPath = join(home, 'parcels');
  }

  /** This is the one time that `token` is seen. */
  async admit(name: string, options?: AdmitOptions): Promise<RelayUserInfo & { token: string }> {
    const given = parseOptions(options, 'admit', ['quotaBytes', 'forwards']);
    const token = relayTokenPrefix + toHex(randomBytes(32));
    const user = {
      id: toHex(randomBytes(8)),
      name: parseName(name, "A user's name"),
      secret: relaySecretOf(token),
      quotaBytes: parseInteger(given.quotaBytes ?? defaultQuotaBytes, 'quotaBytes', 0),
      forwards: parseFlag(given.forwards, 'forwards'),
    };
    await this.makeHome();
    return this.file.change((users) => {
      if (users.some((other) => other.name === user.name))
        throw new InvalidInputError(
          `The relay has a user named ${quoted(name)}. Revoke it, or choose another name.`,
        );
      if (users.push(user) > limits.maxRelayUsers)
        throw new LimitError(`The relay has ${grouped(limits.maxRelayUsers)} users. Revoke some.`);
      return { token, ...infoOf(user) };
    });
  }

  /** Undefined if there is no such user. */
  async setQuota(name: string, quotaBytes: number): Promise<RelayUserInfo | undefined> {
    parseInteger(quotaBytes, 'quotaBytes', 0);
    return this.#edit(name, (user) => [{ ...user, quotaBytes }]);
  }

  /** Its parcels are deleted too; members that have another token send them again. */
  revoke(name: string): Promise<RelayUserInfo | undefined> {
    return this.#edit(name, () => []);
  }

  async list(): Promise<(RelayUserInfo & { usedBytes: number })[]> {
    const users = this.file.read();
    const used = new Map<string, number>();
    for (const item of existsSync(this.parcelsPath) ? await (await this.openParcels()).list() : [])
      used.set(ownerOf(item), (used.get(ownerOf(item)) ?? 0) + chargeOf(item.size));
    return users.map((user) => ({ ...infoOf(user), usedBytes: used.get(user.id) ?? 0 }));
  }

  /** @internal */
  async makeHome(): Promise<void> {
    await mkdir(this.parcelsPath, { recursive: true, mode: 0o700 }).catch((error: unknown) => {
      throw this.file.cannotUse(error);
    });
  }

  /** @internal */
  openParcels(): Promise<Folder> {
    return Folder.open(this.parcelsPath, undefined, 2 * limits.maxRelayItems);
  }

  async #edit(
    name: string,
    replace: (user: RelayUser) => RelayUser[],
  ): Promise<RelayUserInfo | undefined> {
    const wanted = parseText(name, 'The name').normalize('NFC');
    if (this.file.version() === '') return undefined;
    return this.file.change((users) => {
      const user = users.find((one) => one.name === wanted);
      if (user === undefined) return undefined;
      const replacement = replace(user);
      users.splice(users.indexOf(user), 1, ...replacement);
      return infoOf(replacement[0] ?? user);
    });
  }
}
