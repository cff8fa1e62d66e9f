import { Signer, seedBytes } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import { DamagedError, InvalidInputError } from '../base/errors.ts';
import { abortError, onAbort } from '../base/waiting.ts';
import { listed } from '../base/words.ts';
import { type FeedId, feedIdOf } from '../consensus/ids.ts';
import { parseName } from '../consensus/names.ts';
import { parseFlag } from '../machine/fields.ts';
import { readRow, summaryKey } from '../replica/layout.ts';
import { rebuild } from '../replica/recovery/rebuild.ts';
import { readable } from '../replica/recovery/salvage.ts';
import { Replica } from '../replica/replica.ts';
import { decodeSummary } from '../replica/rows.ts';
import { MemoryStore } from '../storage/memory-store.ts';
import type { Store } from '../storage/store.ts';
import { parseAddress } from '../sync/address.ts';
import type { Channel } from '../sync/channel.ts';
import { callerFrom, fetchSnapshot } from '../sync/fetch.ts';
import { greetAsDialler, greetAsJoiner } from '../sync/greeting.ts';
import type { Link } from '../sync/link.ts';
import { dialSocket } from '../sync/socket.ts';
import { parseToken } from '../sync/token.ts';
import type { Directory } from './directory.ts';
import type { Identity } from './identity.ts';
import { parseOptions } from './options.ts';
import { successorOf, withDirectory } from './recovery.ts';
import type { RepairOptions, RepairResult } from './types.ts';

const feedOf = ({ seed }: Identity): FeedId => feedIdOf(new Signer(seed).publicKey);

export async function repairIn(
  directory: string,
  address: string,
  options: RepairOptions | undefined,
): Promise<RepairResult> {
  const target = parseAddress(address);
  const given = parseOptions(options, 'repair', [
    'name',
    'token',
    'discard',
    'passphrase',
    'signal',
  ]);
  const name = given.name === undefined ? undefined : parseName(given.name);
  const invitation = given.token === undefined ? undefined : parseToken(given.token);
  if (invitation && name === undefined)
    throw new InvalidInputError('A token makes this replica a new member, so give it a name too.');

  return withDirectory(directory, given.passphrase, async (locked, identity) => {
    if (invitation && invitation.space !== identity.space)
      throw new InvalidInputError(
        'The token is for another space. To join that one, use a new directory.',
      );
    const { rows, doubt } = await openOld(locked, identity);
    try {
      // Throws if a newer Quorate wrote the store: what this one cannot read there is no damage.
      await readable(() => readRow(rows, summaryKey, decodeSummary));
      return await locked.replaceStore(identity, async (store, folder) => {
        const invited: Identity | undefined = invitation && {
          space: identity.space,
          seed: systemEnvironment.randomBytes(seedBytes),
          store: folder,
        };
        const speaker = invited ?? identity;
        const caller = await callerFrom(
          rows,
          { ...speaker, self: feedOf(speaker) },
          systemEnvironment,
        );
        if (!invitation && caller.replica.roster.admissions.length === 0) {
          throw new DamagedError(
            "Too little of this replica can be read to know its members. Run this again with an invitation's token and a name.",
          );
        }
        await fetchFrom(target, store, feedOf(speaker), given.signal, (link) =>
          invitation && name
            ? greetAsJoiner(link, caller, { invitation, name })
            : greetAsDialler(link, caller),
        );

        const rebuilt = await rebuild(
          { rows, self: feedOf(identity), invited: invited && feedOf(invited), doubt },
          store,
          identity.space,
          systemEnvironment,
        );
        if (rebuilt.stranded.length > 0 && !parseFlag(given.discard, 'discard')) {
          throw new InvalidInputError(
            `The peer lacks writes by ${listed(rebuilt.stranded)} that were committed and compacted here, so a repair from it would lose them. Use a peer that has them. Or save them with \`quorate export\`, and run this again with --discard. Nothing was changed here.`,
          );
        }
        if (rebuilt.doubt !== undefined && name === undefined) {
          throw new InvalidInputError(
            `This replica cannot keep its identity, because ${rebuilt.doubt}. Run this again with a new name (--name), or with a peer that knows more. Nothing was changed.`,
          );
        }
        const next =
          invited ??
          (rebuilt.doubt !== undefined && name
            ? successorOf(identity, name, folder)
            : { ...identity, store: folder });
        await rebuilt.assignTo(feedOf(next));
        const replica = await Replica.open({
          ...next,
          signer: new Signer(next.seed),
          store,
          environment: systemEnvironment,
        });
        await replica.carryOver(rebuilt.branched).finally(() => replica.close());
        const result = {
          name: replica.nameOf(replica.self),
          formerName: next.seed === identity.seed ? undefined : replica.nameOf(feedOf(identity)),
          forked: [...rebuilt.forked],
          undone: [...rebuilt.undone],
          discardedFrom: [...rebuilt.stranded],
          resubmitted: rebuilt.branched.length,
          doubtful: rebuilt.doubtful,
          overturned: [...rebuilt.overturned],
          oldStore: locked.pathOf(identity.store),
        };
        return { identity: next, result };
      });
    } finally {
      await rows.close();
    }
  });
}

/** As much of the old store as can be read, and the reason, if any, why it cannot speak for its key. */
async function openOld(
  locked: Directory,
  identity: Identity,
): Promise<{ rows: Store; doubt: string | undefined }> {
  if (!locked.hasStore(identity.store))
    return { rows: new MemoryStore(), doubt: 'its store is gone' };
  const { rows, isWhole } = await locked.salvageStore(identity.store);
  const loss = isWhole
    ? undefined
    : 'its store has lost writes, and there may have been votes among them';
  return { rows, doubt: (await locked.isAtHome()) ? loss : 'it is a copy' };
}

async function fetchFrom(
  address: string,
  store: Store,
  self: FeedId,
  signal: AbortSignal | undefined,
  greet: (link: Link) => Promise<Channel>,
): Promise<void> {
  const link = await dialSocket(address, signal ?? new AbortController().signal);
  const stopListening = onAbort(signal, () => link.close());
  try {
    await fetchSnapshot(await greet(link), store, self);
  } catch (error) {
    throw signal?.aborted ? abortError(signal, `repairing from ${address}`) : error;
  } finally {
    stopListening();
  }
}
