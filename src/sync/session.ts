import {
  ClosedError,
  errorFromCode,
  messageOf,
  ProtocolError,
  QuorateError,
  RemovedError,
  UnreachableError,
} from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { type Deferred, deferred } from '../base/waiting.ts';
import type { Block } from '../consensus/block.ts';
import type { FeedId, Position } from '../consensus/ids.ts';
import { describeReason } from '../machine/reasons.ts';
import { type Farewell, farewellTo } from '../replica/departure.ts';
import type { Replica } from '../replica/replica.ts';
import type { SpaceKey } from '../replica/space-key-codec.ts';
import type { Mark } from '../replica/view.ts';
import { compareHeads, compareMarks, isAlarming, MarkSender } from './comparison.ts';
import {
  type AddressHint,
  type AnnouncedHead,
  announced,
  bytesOf,
  encodeFrame,
  type Frame,
  type Hello,
  type Offer,
} from './frames.ts';
import type { Party } from './greeting.ts';
import { KeySharing } from './key-sharing.ts';
import type { Link } from './link.ts';
import { Outbox, windowBytes } from './outbox.ts';
import { decodePacked, encodePacked } from './packing.ts';
import { DirectFeeds } from './relaying.ts';
import { isServiceFrame, type SessionHandler, type SyncServices } from './service-port.ts';
import { noteSoftware } from './sightings.ts';
import { Snapshots } from './snapshots.ts';
import { WitnessTeller } from './witnessing.ts';

/** Two replicas that keep writing always have news, so an exchange cannot wait for silence for ever. */
const maxExchangeRounds = 32;
const creditEveryBytes = windowBytes / 4;

/**
 * Keeps this replica and one member in sync for as long as the link lasts. The two ends are alike:
 * each says what it holds, then sends what the other lacks, now and as it comes.
 */
export class SyncSession {
  readonly peer: FeedId;
  /** Resolves when the session is over; with no error if either end closed it in good order. */
  readonly ended: Promise<QuorateError | undefined>;
  sentBlocks = 0;
  receivedBlocks = 0;
  readonly #replica: Replica;
  readonly #link: Link;
  readonly #outbox: Outbox;
  readonly #direct: DirectFeeds;
  readonly #snapshots: Snapshots;
  readonly #keys: KeySharing;
  readonly #services: SyncServices;
  readonly #marks: MarkSender;
  readonly #witnessTeller: WitnessTeller;
  /** The services' part in this session, from the peer's first hello on. */
  #handler: SessionHandler | undefined;
  readonly #onAddresses: ((hints: readonly AddressHint[]) => void) | undefined;
  readonly #end = deferred<QuorateError | undefined>();
  readonly #greeted = deferred();
  readonly #cleanUps: (() => void)[] = [];
  /** What the peer held at its hello and this replica does not yet. Undefined before the hello. */
  #news: Position[] | undefined;
  #hasSaidHello = false;
  #hasMet = false;

  #lastStored: Promise<void> = Promise.resolve();
  #unstoredBytes = 0;
  #uncreditedBytes = 0;
  #answer: Deferred<void> | undefined;
  #isAnswering = false;
  /** The ending has begun. `#isOver` follows once what must be stored first is. */
  #isEnding = false;
  #isOver = false;
  /** One end's removal became final during this session, which is as good an end as any. */
  #sawDeparture = false;

  constructor(
    { replica, services }: Pick<Party, 'replica' | 'services'>,
    link: Link,
    peer: FeedId,
    onAddresses?: (hints: readonly AddressHint[]) => void,
  ) {
    this.peer = peer;
    this.ended = this.#end.promise;
    this.#replica = replica;
    this.#link = link;
    this.#onAddresses = onAddresses;
    this.#snapshots = new Snapshots(replica, peer, (frame) => this.#send(frame, encodePacked));
    this.#witnessTeller = new WitnessTeller(replica, peer, (heads) =>
      this.#send({ kind: 'held', heads }),
    );
    this.#services = services;
    this.#marks = new MarkSender(replica, (mark) => this.#send({ kind: 'mark', mark }));
    this.#keys = new KeySharing(replica, peer, (key) => this.#send({ kind: 'key', key }));
    this.#direct = new DirectFeeds(replica, peer, (heads) => this.#send({ kind: 'direct', heads }));
    this.#outbox = new Outbox(replica.log, replica.environment, {
      sendBlocks: (blocks, isCatchingUp) => {
        this.sentBlocks += blocks.length;
        this.#send({ kind: 'blocks', blocks }, isCatchingUp ? encodePacked : encodeFrame);
      },
      sendSnapshot: () => this.#snapshots.offer({ withLog: false }),
      startsFromSnapshot: () => replica.isWitness(peer),
      fail: (error) => this.#fail(error),
    });
    this.#guard(this.#converse());
  }

  get snapshotPages(): number {
    return this.#snapshots.pages;
  }

  /** Resolves when neither end has news, and each has stored what the other sent. */
  async exchange(): Promise<void> {
    // Whatever stops the exchange also ends the session, whose error is the one that says why.
    const isDone = await Promise.race([
      this.#exchange().then(
        () => !this.#isEnding,
        (error: unknown) => void this.#fail(error),
      ),
      this.ended.then(() => false),
    ]);
    if (isDone) return;
    const error = await this.ended;
    if (this.#sawDeparture) return;
    throw (
      error ??
      new UnreachableError(
        'The connection was closed before the sync was done. What arrived is kept; sync again.',
      )
    );
  }

  shareAddresses(hints: readonly AddressHint[]): void {
    if (hints.length > 0 && this.#hasSaidHello && !this.#isEnding)
      this.#send({ kind: 'addresses', hints });
  }

  close(): void {
    this.#outbox.hurry();
    this.#send({ kind: 'goodbye' });
    this.#finish(undefined);
  }

  async #exchange(): Promise<void> {
    const moved = (): number =>
      this.sentBlocks + this.receivedBlocks + this.#snapshots.pages + (this.#handler?.count ?? 0);
    await this.#greeted.promise;
    await this.#catchUp();
    for (let round = 0; round < maxExchangeRounds; round++) {
      const before = moved();
      this.#answer = deferred();
      this.#send({ kind: 'ask' });
      await this.#answer.promise;
      await this.#catchUp();
      if (moved() === before) return;
    }
  }

  /** Stores what has arrived, lets the replica act on it, and sends whatever came of that. */
  async #catchUp(): Promise<void> {
    this.#replica.hurry();
    await this.#lastStored;
    await this.#replica.settle();
    await this.#outbox.drain();
    const settling = this.#handler?.settle?.();
    if (settling) await settling.then(() => this.#outbox.drain());
    this.#witnessTeller.hurry();
    this.#marks.hurry();
  }

  async #converse(): Promise<void> {
    const replica = this.#replica;
    replica.throwUnlessMaySync();
    const fail = (error: Error): void => this.#fail(error);
    this.#cleanUps.push(
      replica.observe({
        relays: (feed) => feed !== this.peer && !this.#outbox.isDirect(feed),
        onPublish: (canWait) => this.#passOnNews(canWait),
        onContacts: () => this.#tellDirect(),
        onDropped: () => this.#direct.hasTold && fail(droppedError()),
        onStall: fail,
        onEnd: fail,
      }),
    );
    if (this.#partIfRemoved()) return;
    this.#sayHello();
    while (!this.#isEnding) await this.#handle(decodePacked(await this.#link.receive()));
  }

  #sayHello(): void {
    this.#hasSaidHello = true;
    const heads = [...this.#replica.log.heads.values()];
    this.#send({ kind: 'hello', mark: this.#marks.forHello(), heads: heads.map(announced) });
  }

  #handle(frame: Frame): unknown {
    if (this.#isEnding) return undefined;
    switch (frame.kind) {
      case 'goodbye':
        return this.#takeGoodbye(frame.error);
      case 'farewell':
        return this.#takeFarewell(frame);
      case 'hello':
        return this.#takeHello(frame);
      case 'fetch':
        return this.#guard(this.#snapshots.offer({ withLog: true }));
      case 'want':
        return this.#snapshots.sendPage(frame.from, frame.digest);
    }
    if (this.#news !== undefined) {
      if (frame.kind === 'ask') return this.#isAnswering || this.#guard(this.#giveAnswer());
      if (frame.kind === 'answer') return this.#answer?.resolve();
      if (frame.kind === 'blocks') return this.#takeBlocks(frame.blocks);
      if (frame.kind === 'direct') return this.#takeDirect(frame.heads);
      if (frame.kind === 'held') return this.#takeHeld(frame.heads);
      if (frame.kind === 'key') return this.#takeKey(frame.key);
      if (frame.kind === 'credit') return this.#outbox.credit(frame.bytes);
      if (frame.kind === 'addresses') return this.#onAddresses?.(frame.hints);
      if (frame.kind === 'mark') return this.#compare(frame.mark);
      if (frame.kind === 'offer') return this.#guard(this.#takeSnapshot(frame));
      if (frame.kind === 'page') return this.#snapshots.takePage(frame.rows);
      if (isServiceFrame(frame)) return this.#guard(Promise.resolve(this.#handler?.receive(frame)));
    }
    throw new ProtocolError(`The peer sent "${frame.kind}" out of turn.`);
  }

  #compare(mark: Mark): Promise<void> {
    return compareMarks(this.#replica, this.peer, mark, this.#link.remoteSoftware);
  }

  /** The peer says hello at the start, and again when it has installed a snapshot. */
  async #takeHello({ heads, mark }: Hello): Promise<void> {
    await compareHeads(this.#replica, heads);
    if (mark !== undefined) await this.#compare(mark);
    for (const head of heads) this.#outbox.notePeerHolds(head);
    this.#replica.holdings.note(this.peer, heads);
    this.#news ??= [...heads];
    this.#snapshots.noteTaken();
    this.#passOnNews();
    if (!this.#isEnding) this.#handler ??= this.#attachServices();
    this.#greeted.resolve();
    const software = this.#link.remoteSoftware;
    if (software) this.#guard(noteSoftware(this.#replica, this.peer, heads, software));
    if (this.#replica.hasAlarmAbout(this.peer))
      this.#guard(this.#replica.setAlarm(this.peer, undefined));
  }

  #attachServices(): SessionHandler {
    const handler = this.#services.attach({
      peer: this.peer,
      send: (frame) => this.#send(frame),
      isDirect: (feed) => this.#outbox.isDirect(feed),
      hurry: () => this.#outbox.hurry(),
    });
    this.#cleanUps.push(() => handler.end());
    return handler;
  }

  #takeHeld(heads: readonly Position[]): void {
    for (const head of heads) this.#outbox.notePeerHolds(head);
    this.#replica.holdings.note(this.peer, heads);
    this.#guard(this.#replica.trimWitnessLog());
  }

  async #takeDirect(heads: readonly AnnouncedHead[]): Promise<void> {
    await compareHeads(this.#replica, heads);
    this.#outbox.noteDirect(heads);
    this.#outbox.passOnNews();
  }

  /** The removal that it was made for may be among the blocks that came just before. */
  #takeKey(key: SpaceKey): void {
    this.#replica.hurry();
    this.#lastStored = this.#lastStored.then(() => {
      this.#keys.take(key);
      return this.#hasMet && !this.#isEnding ? this.#keys.update() : undefined;
    });
    this.#guard(this.#lastStored);
  }

  #tellDirect(): void {
    if (this.#hasSaidHello && !this.#isEnding) this.#direct.update();
  }

  #takeBlocks(blocks: readonly Block[]): void {
    const bytes = bytesOf(blocks);
    this.#unstoredBytes += bytes;
    if (blocks.length === 0 || this.#unstoredBytes > windowBytes + limits.maxFrameBytes) {
      throw new ProtocolError(
        'The peer sent blocks faster than it was allowed to, or a frame with none.',
      );
    }
    this.receivedBlocks += blocks.length;
    for (const block of blocks) {
      this.#outbox.notePeerHolds(block);
      for (const position of block.follows) this.#outbox.notePeerHolds(position);
    }
    this.#lastStored = this.#replica.receive(blocks, { mayWait: true }).then(() => {
      this.#tellDirect();
      this.#unstoredBytes -= bytes;
      this.#uncreditedBytes += bytes;
      if (this.#uncreditedBytes < creditEveryBytes) return;
      this.#send({ kind: 'credit', bytes: this.#uncreditedBytes });
      this.#uncreditedBytes = 0;
    });
    this.#guard(this.#lastStored);
  }

  async #takeSnapshot(offer: Offer): Promise<void> {
    await this.#snapshots.take(offer, (head) => this.#outbox.notePeerHolds(head));
    if (!this.#isEnding) this.#sayHello();
  }

  async #giveAnswer(): Promise<void> {
    this.#isAnswering = true;
    await this.#catchUp();
    this.#isAnswering = false;
    this.#send({ kind: 'answer' });
  }

  #passOnNews(canWait = false): void {
    if (this.#isEnding || this.#partIfRemoved() || this.#news === undefined) return;
    if (canWait) this.#outbox.passOnNewsSoon();
    else this.#outbox.passOnNews();
    this.#tellDirect();
    this.#witnessTeller.update();
    this.#marks.update();
    if (!this.#hasMet) {
      // Voting starts only when the peer's news is in, so that two that meet back the same cut.
      this.#news = this.#news.filter((head) => !this.#replica.log.holds(head));
      this.#hasMet = this.#news.length === 0;
      if (this.#hasMet) this.#cleanUps.push(this.#replica.meet(this.peer));
    }
    const sharing = this.#hasMet && this.#keys.update();
    if (sharing) this.#guard(sharing);
  }

  /** Once the peer's removal is known here it gets no more blocks, only a farewell. */
  #partIfRemoved(): boolean {
    const reason = this.#replica.departureOf(this.peer);
    if (reason === undefined || this.#isEnding) return reason !== undefined;
    this.#sawDeparture = this.#news !== undefined;
    this.#beginEnding();
    // Asked again inside the loop, where only what is on disk counts.
    const telling = this.#replica.inspect(async (step) => {
      if (step.state.membership.departureOf(this.peer))
        this.#send({ kind: 'farewell', ...(await farewellTo(this.peer, step)) });
    });
    this.#finishAfter(telling, new RemovedError(`${reason}, so there is no syncing with it.`));
    return true;
  }

  #takeFarewell(farewell: Farewell): void {
    this.#sawDeparture = this.#news !== undefined;
    this.#beginEnding();
    const departing = this.#replica.depart(farewell);
    this.#finishAfter(
      departing,
      new RemovedError(
        `${describeReason(farewell.reason)}. This replica can no longer write or sync.`,
      ),
    );
  }

  /** The peer's own troubles must not read as this replica's. */
  #takeGoodbye(error: QuorateError | undefined): void {
    const quote = `${this.#replica.nameOf(this.peer)} ended the sync: ${error?.message}`;
    const isItsOwn = error?.code === 'STORAGE' || error?.code === 'COPIED';
    this.#endWith(
      error && (isItsOwn ? new UnreachableError(quote) : errorFromCode(error.code, quote)),
    );
  }

  #send(frame: Frame, encode: (frame: Frame) => Uint8Array = encodeFrame): void {
    if (!this.#isOver) this.#link.send(encode(frame));
  }

  #guard(work: Promise<unknown>): void {
    work.catch((error: unknown) => this.#fail(error));
  }

  #fail(cause: unknown): void {
    if (this.#isEnding) return;
    const error =
      cause instanceof QuorateError
        ? cause
        : new ProtocolError(`The session failed: ${messageOf(cause)}`, { cause });
    if (error instanceof ClosedError) this.#outbox.hurry();
    this.#send({ kind: 'goodbye', error: error instanceof ClosedError ? undefined : error });
    this.#endWith(error);
  }

  #endWith(error: QuorateError | undefined): void {
    this.#beginEnding();
    if (isAlarming(error) && this.#replica.halt === undefined)
      this.#finishAfter(this.#replica.setAlarm(this.peer, error), error);
    else this.#finish(error);
  }

  #finishAfter(work: Promise<unknown>, error: QuorateError): void {
    const finish = (): void => this.#finish(error);
    work.then(finish, finish);
  }

  #beginEnding(): void {
    this.#isEnding = true;
    this.#outbox.close();
    this.#marks.close();
    this.#direct.close();
    this.#witnessTeller.close();
    this.#snapshots.close(new UnreachableError('The session has ended.'));
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
  }

  #finish(error: QuorateError | undefined): void {
    if (this.#isOver) return;
    this.#beginEnding();
    this.#isOver = true;
    this.#link.close();
    this.#end.resolve(error);
  }
}

function droppedError(): UnreachableError {
  return new UnreachableError('Some blocks that came early could not be kept. Sync again.');
}
