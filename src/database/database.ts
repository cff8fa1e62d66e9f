import type { Environment } from '../base/environment.ts';
import { InvalidInputError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { abortable } from '../base/waiting.ts';
import { roles } from '../consensus/records.ts';
import { hasBounds } from '../machine/features/bounds/bound.ts';
import { closedRangesIn } from '../machine/features/range-locks/rows.ts';
import { parseFlag, parseInteger, parseOneOf } from '../machine/fields.ts';
import type { Verification } from '../replica/recovery/verify.ts';
import type { Replica } from '../replica/replica.ts';
import { extensionService } from '../services/extension.ts';
import { isMailboxAddress, parseAddress, withoutToken } from '../sync/address.ts';
import type { Extension } from '../sync/extension.ts';
import { parseMailboxAddress } from '../sync/mailbox-address.ts';
import { formatToken } from '../sync/token.ts';
import { ActivityLog } from './activity.ts';
import { Client } from './client.ts';
import { keepRunning } from './connection.ts';
import { Bounds } from './coordination/bounds.ts';
import { Session } from './coordination/session.ts';
import type { SessionOptions } from './coordination/types.ts';
import { upgradeSpace } from './editions.ts';
import { readLog, readRejections } from './history.ts';
import { connectToMember, syncWithMember, withProgress } from './member-sync.ts';
import { Members } from './members.ts';
import type { Network } from './network.ts';
import { parseOptions, parseText } from './options.ts';
import type { ParcelRoutes } from './routes/parcel-routes.ts';
import type { Runtime } from './runtime.ts';
import { readStatus } from './status.ts';
import type {
  Abortable,
  Activity,
  BackupResult,
  BundleInfo,
  BundleOptions,
  BundleResult,
  Connection,
  ConnectOptions,
  InviteOptions,
  ListenOptions,
  LogEntry,
  LogOptions,
  Rejection,
  Server,
  Status,
  SyncOptions,
  SyncResult,
  UpgradeOptions,
  UpgradeResult,
  Workspace,
} from './types.ts';

const defaultInvitationMs = 24 * 3_600_000;

/** One replica of one space. Get one from `create`, `join` or `open`. */
export class Database extends Client {
  /** Lists the members, changes them, and lends this replica's seat. */
  readonly members: Members;
  /** Says how wrong reads may be, and follows counters to within a margin. */
  readonly bounds: Bounds;
  /** @internal */
  readonly runtime: Runtime;
  readonly #replica: Replica;
  #activity: ActivityLog | undefined;
  #parcelRoutes: ParcelRoutes | undefined;

  /** @internal */
  constructor(runtime: Runtime) {
    super(runtime.backend());
    this.runtime = runtime;
    this.#replica = runtime.replica;
    this.members = new Members(runtime.replica, runtime.services);
    this.bounds = new Bounds(this, runtime.replica, runtime.bounds);
    runtime.onClose(() => this.whenWritten());
  }

  get name(): string {
    return this.#replica.nameOf(this.#replica.self);
  }

  /** As in `members.list()`. */
  get id(): string {
    return this.#replica.self;
  }

  get isWitness(): boolean {
    return this.#replica.isWitness();
  }

  /** @internal */
  get environment(): Environment {
    return this.#replica.environment;
  }

  /** Whether some of the keys have been given to shards, or are about to be. */
  get hasShards(): boolean {
    return closedRangesIn(this.#replica.catalog) !== undefined;
  }

  /** @internal */
  get replica(): Replica {
    return this.#replica;
  }

  /** @internal */
  get spaceId(): string {
    return this.#replica.space;
  }

  /** @internal */
  get hasBounds(): boolean {
    return hasBounds(this.#replica.catalog);
  }

  /**
   * The same keys, with guarantees that its token carries to any other replica.
   *
   * @example
   * const session = db.session({ token: request.cookies.session });
   * await session.put('cart/7', cart);
   * response.cookie('session', session.token);
   */
  session(options?: SessionOptions): Session {
    return Session.open(this.runtime, options);
  }

  /** This replica's rejected writes, oldest first, until they are dismissed. */
  async *rejections(options?: Abortable): AsyncGenerator<Rejection, void> {
    await this.runtime.services.gatherRejections();
    yield* readRejections(this.#replica, options);
  }

  /** Drops a write from `rejections`; its receipt stays. False if it was not there. */
  async dismiss(id: string): Promise<boolean> {
    const gathering = this.runtime.services.gatherRejections();
    if (gathering) await gathering;
    return this.#replica.dismissRejection(parseText(id, 'The id'));
  }

  /** Every decided write, in the one order that all replicas share. */
  log(options?: LogOptions): AsyncGenerator<LogEntry, void> {
    return readLog(this.#replica, options);
  }

  async status(options?: Abortable): Promise<Status> {
    const { signal } = parseOptions(options, 'status', ['signal']);
    return abortable(readStatus(this.runtime), signal, 'reading the status');
  }

  /**
   * Raises the space to the newest edition that this software supports. Only an admin may, and once it
   * is recorded older software cannot be put back. It throws `RejectedError`, naming them, if members
   * that are not left behind have yet to announce support.
   */
  async upgrade(options?: UpgradeOptions): Promise<UpgradeResult> {
    const { replica, services } = this.runtime;
    return upgradeSpace(replica, services, options);
  }

  /** Contacts, open elections, pending writes and commit delays. The first call starts the recording. */
  async activity(): Promise<Activity> {
    this.#activity ??= new ActivityLog(this.#replica);
    return this.#activity.read();
  }

  /** Writes one moment of this replica to a file, while it goes on working. The file holds its key. */
  async backup(file: string, options?: Abortable): Promise<BackupResult> {
    const { signal } = parseOptions(options, 'backup', ['signal']);
    return (await import('./backup-and-verify.ts')).backUp(
      this.runtime,
      parseText(file, 'The file'),
      signal,
    );
  }

  /** Reads everything that is stored, and says what is damaged. */
  async verify(options?: Abortable): Promise<Verification> {
    const { signal } = parseOptions(options, 'verify', ['signal']);
    return (await import('./backup-and-verify.ts')).verify(this.runtime, signal);
  }

  /** Drops the whole log now, where compaction by itself keeps its recent part. */
  async compact(): Promise<void> {
    await this.#replica.compact();
    await this.runtime.services.compact();
  }

  /** A token that lets one replica join, at this replica's address. Pass it on in private. */
  async invite(options?: InviteOptions): Promise<string> {
    const given = parseOptions(options, 'invite', ['weight', 'role', 'expiresInMs', 'signal']);
    const weight = parseInteger(given.weight ?? 1, 'weight', 0, limits.maxWeight);
    const role = parseOneOf(given.role ?? 'admin', 'role', roles);
    const expiresInMs = parseInteger(
      given.expiresInMs ?? defaultInvitationMs,
      'expiresInMs',
      1,
      limits.maxInvitationMs,
    );
    const { space, signer } = this.#replica;
    return formatToken({
      space,
      inviter: signer.publicKey,
      secret: await abortable(
        this.#replica.issueInvitation({ weight, role }, expiresInMs),
        given.signal,
        'inviting',
      ),
    });
  }

  /** Lets members sync with this replica, and invitees join, until the server or the replica closes. */
  async listen(options?: ListenOptions): Promise<Server> {
    this.#replica.throwUnlessMaySync();
    const [network, { listenFor }] = await Promise.all([
      this.runtime.loadNetwork(),
      import('./routes/host.ts'),
    ]);
    const listening = listenFor([network], options);
    const forget = network.closeWith(() => listening.then((host) => host.close()).catch(() => {}));
    const host = await listening;
    if (network.closed.aborted) this.#replica.throwIfClosed();
    return { address: host.address, close: () => host.close().finally(forget) };
  }

  /**
   * One exchange with the member at `address`, until neither side has news. Or with a mailbox,
   * `file:///FOLDER`, `s3://BUCKET/PREFIX` or `relay://TOKEN@HOST:PORT`: it takes what is new there, and leaves what is not.
   */
  async sync(address: string, options?: SyncOptions): Promise<SyncResult> {
    const target = isMailboxAddress(address) ? undefined : parseAddress(address);
    const { signal, s3 } = parseOptions(options, 'sync', ['signal', 's3']);
    if (target !== undefined) return syncWithMember(this.runtime, target, signal);
    this.#replica.throwUnlessMaySync();
    const activity = `syncing with ${withoutToken(address)}`;
    const result = await this.#byParcel(activity, signal, (routes, stop) =>
      routes.sync(address, s3, stop),
    );
    return withProgress(this.#replica, result);
  }

  /** Stays in sync with the member or the mailbox at `address`, and reconnects with back-off, until closed. */
  connect(address: string, options?: ConnectOptions): Connection {
    const target = isMailboxAddress(address) ? undefined : parseAddress(address);
    const given = parseOptions(options, 'connect', ['signal', 'onEvent', 'onDemand', 's3']);
    const manner = parseFlag(given.onDemand, 'onDemand') ? 'on demand' : 'standing';
    if (target !== undefined) return connectToMember(this.runtime, target, given, manner);
    this.#replica.throwIfClosed();
    this.#replica.throwUnlessMaySync();
    if (manner === 'on demand')
      throw new InvalidInputError('Only a member can be dialled on demand.');
    const shown = parseMailboxAddress(address).address;
    return keepRunning(shown, given, (report, signal) =>
      this.#byParcel('connecting', signal, (routes, stop) =>
        routes.connect(address, given.s3, report, stop),
      ).catch((error: unknown) => {
        if (error instanceof InvalidInputError) report({ type: 'failed', address: shown, error });
      }),
    );
  }

  /** Writes a sealed file that any member can read: all that this replica holds, or all that `for` is not known to. */
  async writeBundle(file: string, options?: BundleOptions): Promise<BundleInfo> {
    const given = parseOptions(options, 'writeBundle', ['for', 'signal']);
    const [path, name] = [
      parseText(file, 'The file'),
      given.for === undefined ? undefined : parseText(given.for, '"for"'),
    ];
    return this.#byParcel('writing the bundle', given.signal, (routes, stop) =>
      routes.writeBundle(path, name, stop),
    );
  }

  /** Takes in one or more bundles, in any order. What is damaged is named in `skipped`; it throws if nothing is left. */
  async readBundle(files: string | readonly string[], options?: Abortable): Promise<BundleResult> {
    const { signal } = parseOptions(options, 'readBundle', ['signal']);
    const paths = [files].flat().map((file) => parseText(file, 'The file'));
    if (paths.length === 0) throw new InvalidInputError('Name a bundle to read.');
    const { sentBlocks: _, ...delivery } = await this.#byParcel(
      'reading the bundle',
      signal,
      (routes, stop) => routes.readBundles(paths, stop),
    );
    return withProgress(this.#replica, delivery);
  }

  /** Lets an application send its own messages and parcels to its like on other members, over every route. */
  extend(name: string, extension: Extension): void {
    this.#replica.throwIfClosed();
    this.runtime.add(extensionService(parseText(name, 'The name'), extension));
  }

  /** A place in this replica's directory, and a key, for the application of that name. */
  workspace(name: string): Workspace {
    const { directory } = this.runtime;
    if (directory === undefined || !/^[a-z][a-z0-9-]*$/.test(parseText(name, 'The name')))
      throw new InvalidInputError(
        'A workspace needs a directory, and a name of small letters, digits and dashes.',
      );
    return directory.workspace(name);
  }

  /** @internal For a caller that has loaded the class itself. */
  networkFrom(Made: typeof Network): Network {
    this.#replica.throwIfClosed();
    this.#replica.throwUnlessMaySync();
    return this.runtime.networkFrom(Made);
  }

  /** Ends connections and watches, finishes the writes under way, and releases the directory. */
  close(): Promise<void> {
    return this.runtime.close();
  }

  async #byParcel<T>(
    activity: string,
    outer: AbortSignal | undefined,
    work: (routes: ParcelRoutes, signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const [network, { ParcelRoutes }] = await Promise.all([
      this.runtime.loadNetwork(),
      import('./routes/parcel-routes.ts'),
    ]);
    this.#parcelRoutes ??= new ParcelRoutes(this.runtime);
    const routes = this.#parcelRoutes;
    return network.run(activity, outer, (signal) => work(routes, signal));
  }
}
