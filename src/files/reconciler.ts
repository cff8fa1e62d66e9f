// The files' background work: to claim the contents that are stored here, to list those that are missing, and
// to settle offers.
import type { CancelTimer } from '../base/environment.ts';
import type { BranchJson } from '../machine/transaction-json.ts';
import { encodeFragments } from './chunks/coding.ts';
import type { ContentId } from './chunks/content.ts';
import { coalesced } from './concurrency.ts';
import { type Lock, locksIn, membershipOf } from './membership.ts';
import { claimKey, codingKey, nameKey, versionKey } from './metadata/rows.ts';
import { setAside, settlement, unchanged } from './metadata/settling.ts';
import { nextVersion, type Version } from './metadata/version.ts';
import { attempt, inGroups, type Parts } from './parts.ts';
import { isWithin, parentOf } from './paths.ts';
import { ReplicationPolicy } from './replication.ts';

/** Reviews also run on timers, since neither a lock's end nor a change of members shows in the files' rows. */
const lockedRetryMs = 1_000;
const idleReviewMs = 60_000;
/** Changes that come in a row share a review. */
const gatherMs = 10;
/** How long an offer is left to the member that is expected to settle it, so that not all make the same write. */
const leaveToOthersMs = 3_000;
const maxTurns = 8;

export class Reconciler {
  /** What this replica should have, and has not. */
  readonly wanted: Set<ContentId> = new Set();
  /** Does all that is due now. It fails only if the replica cannot be read. */
  readonly review: () => Promise<void> = coalesced(() => this.#review());
  /** The locks, as of the last review that had offers to look at. */
  locks: readonly Lock[] = [];
  onWanted: (() => void) | undefined;
  /** Runs at the end of each review. */
  afterReview: ((replication: ReplicationPolicy) => Promise<void>) | undefined;
  /** Why the last review could not write, if it could not. */
  failure: unknown;
  readonly #parts: Parts;
  readonly #contents = new Set<ContentId>();
  readonly #paths = new Set<string>();
  /** The paths whose offers are blocked by something that may end without an event, and so must be polled. */
  readonly #blocked = new Set<string>();
  /** The steps that have been seen to do nothing, and when to try each again. */
  readonly #futile = new Map<string, number>();
  /** The paths whose offers are left to another, and until when. */
  readonly #deferred = new Map<string, number>();
  #hasReviewed = false;
  #writers: string | undefined;
  #alarm: { readonly atMs: number; readonly cancel: CancelTimer } | undefined;
  #isClosed = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    const onContent = (content: ContentId): void => this.reconsider([content]);
    parts.contentStore.listeners.add(onContent);
    parts.metadata.listeners.add({
      onContent,
      onSettings: () => this.reconsiderAll(),
      onPath: (path) => {
        this.#paths.add(path);
        this.#reviewIn(gatherMs);
      },
    });
  }

  reconsider(contents: readonly ContentId[]): void {
    for (const content of contents) this.#contents.add(content);
    this.#reviewIn(gatherMs);
  }

  reconsiderAll(): void {
    this.#writers = undefined;
    this.#reviewIn(gatherMs);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#alarm?.cancel();
    await this.review().catch(() => {});
  }

  #reviewIn(delayMs: number): void {
    const { environment } = this.#parts;
    const atMs = environment.steadyMs() + delayMs;
    if (this.#isClosed || (this.#alarm && this.#alarm.atMs <= atMs)) return;
    this.#alarm?.cancel();
    const ring = (): void => {
      this.#alarm = undefined;
      this.review().catch(() => {});
    };
    this.#alarm = { atMs, cancel: environment.after(delayMs, ring, 'background') };
  }

  async #review(): Promise<void> {
    if (this.#isClosed) return;
    const { db, metadata, contentStore } = this.#parts;
    const replication = new ReplicationPolicy(this.#parts, await membershipOf(db));
    await metadata.refresh();
    if (this.#writers !== replication.membership.writers.join()) {
      this.#writers = replication.membership.writers.join();
      for (const all of [
        metadata.claims,
        metadata.uses,
        metadata.codings,
        metadata.wholesOf,
        contentStore.contents,
        this.wanted,
      ])
        for (const content of all.keys()) this.#contents.add(content);
      for (const path of [...metadata.offers.keys(), ...metadata.children.keys()])
        this.#paths.add(path);
    }
    for (const path of this.#blocked) this.#paths.add(path);
    this.#blocked.clear();
    try {
      const tried = new Map<string, number>();
      for (let turn = 0; turn < maxTurns && this.#contents.size + this.#paths.size > 0; turn++) {
        if (await this.#reviewContents(replication)) await metadata.refresh();
        if (await this.#reviewPaths(replication, tried)) await metadata.refresh();
      }
      await this.afterReview?.(replication);
      this.failure = undefined;
    } catch (error) {
      // The disk is full, or this member's role has changed. The next review starts from scratch.
      this.failure = error;
      this.#writers = undefined;
    }
    this.#hasReviewed = true;
    this.#reviewIn(this.#blocked.size > 0 ? lockedRetryMs : idleReviewMs);
  }

  async #reviewContents(replication: ReplicationPolicy): Promise<boolean> {
    const { metadata } = this.#parts;
    const contents = [...this.#contents];
    this.#contents.clear();
    let isMoreWanted = false;
    for (const content of contents) {
      if (!replication.isWanted(content)) this.wanted.delete(content);
      else if (!this.wanted.has(content)) isMoreWanted = this.wanted.add(content).size > 0;
      for (const path of metadata.uses.get(content)?.keys() ?? [])
        if (metadata.offers.has(path)) this.#paths.add(path);
    }
    if (isMoreWanted) this.onWanted?.();
    if (!replication.mayWrite) return false;

    const claims = contents.flatMap((content) => replication.claimDue(content) ?? []);
    for (const then of inGroups(claims, 2_000)) await attempt(this.#parts, [{ then }]);
    const handOvers = contents.flatMap((content) => replication.handOverDue(content) ?? []);
    for (const step of handOvers) await attempt(this.#parts, [step]);
    let coded = 0;
    for (const content of contents) {
      const members = replication.placementDue(content);
      if (members && ++coded) await this.#code(content, members, replication);
    }
    return claims.length + handOvers.length + coded > 0;
  }

  async #code(
    content: ContentId,
    members: string[],
    { membership, claim }: ReplicationPolicy,
  ): Promise<void> {
    const { contentStore, metadata } = this.#parts;
    const [scheme, before] = [metadata.settings.coding, metadata.codings.get(content)];
    if (scheme?.count !== members.length) return;
    const gcGuard = contentStore.chunks.gcGuard();
    try {
      const fragments = await encodeFragments(contentStore, content, scheme, gcGuard);
      const then = [
        { put: codingKey(content), value: { needed: scheme.needed, fragments, members } },
        ...fragments.map((fragment) => ({
          put: claimKey(fragment, membership.self),
          value: claim,
        })),
      ];
      await attempt(this.#parts, [{ if: [unchanged(codingKey(content), before)], then }]);
    } finally {
      gcGuard.release();
    }
  }

  /** Settles offers. A step is tried in a batch, then alone, and after that only occasionally. */
  async #reviewPaths(replication: ReplicationPolicy, tried: Map<string, number>): Promise<boolean> {
    const { db, metadata, environment } = this.#parts;
    const paths = [...this.#paths];
    this.#paths.clear();
    for (const path of paths) if (!metadata.offers.has(path)) this.#deferred.delete(path);
    const isOffered = paths.some((path) => metadata.offers.has(path));
    const clashing = this.#clashesAbove(paths);
    if (!isOffered && clashing.length === 0) return false;

    const locks = await locksIn(db);
    this.locks = locks;
    if (!replication.mayWrite) return false;
    const placings = paths.flatMap((path) => this.#placing(path, replication, locks) ?? []);
    // Clashes wait for the next turn, since a pending offer may delete one side.
    for (const path of clashing) if (placings.length > 0) this.#paths.add(path);
    const due =
      placings.length > 0
        ? placings
        : clashing.flatMap((path) => this.#unclashing(path, replication, locks) ?? []);
    const [together, alone]: [BranchJson[], BranchJson[]] = [[], []];
    for (const { path, id, step } of due) {
      const count = tried.get(id) ?? 0;
      if (count === 2) this.#futile.set(id, environment.steadyMs() + idleReviewMs);
      tried.set(id, count + 1);
      if ((this.#futile.get(id) ?? 0) > environment.steadyMs()) this.#blocked.add(path);
      else {
        this.#futile.delete(id);
        this.#paths.add(path);
        (count === 0 ? together : alone).push(step);
      }
    }
    for (const steps of [...inGroups(together), ...inGroups(alone, 1)])
      await attempt(this.#parts, steps);
    return together.length + alone.length > 0;
  }

  /** The first offer for a path that is on enough members, and that no other member's lock holds back. */
  #placing(path: string, replication: ReplicationPolicy, locks: readonly Lock[]): Due | undefined {
    const { metadata } = this.#parts;
    const lock = locks.find((one) => isWithin(path, one.path));
    const head = metadata.names.get(path);
    for (const offer of metadata.offersAt(path)) {
      const { content, by: member } = offer;
      const holders =
        content === undefined ? [] : replication.holdersOf(content).slice(0, replication.copies);
      const isSafe = content === undefined || offer.isCarried;
      if (!isSafe && holders.length < replication.copies) continue;
      // A rename or a copy may name a content that was collected meanwhile, so some member must still claim it.
      const keeping = content && isSafe ? replication.keepingOf(content) : [];
      if (keeping === undefined) continue;
      const isAuthors = isSafe || replication.copies === 1;
      const { self } = replication.membership;
      const fallsHere = isAuthors ? member === self : member !== self && holders.includes(self);
      if ((lock && lock.member !== member) || (!fallsHere && this.#defers(path))) {
        this.#blocked.add(path);
        continue;
      }
      const step = settlement(path, offer, head, replication.membership.nameOf);
      const claimed = isSafe
        ? keeping.map((key) => ({ key, absent: false }))
        : holders.map((holder) => ({ key: claimKey(content as ContentId, holder), absent: false }));
      const conditions = [...step.if, ...claimed, ...fenceOf(lock)];
      return {
        path,
        id: `${offer.id} ${head?.id} ${lock?.fence}`,
        step: { ...step, if: conditions },
      };
    }
    return undefined;
  }

  /** Whether to leave an offer to another member for now. Never at the first review, as a short command has no second. */
  #defers(path: string): boolean {
    if (!this.#hasReviewed) return false;
    const nowMs = this.#parts.environment.steadyMs();
    const untilMs = this.#deferred.get(path) ?? nowMs + leaveToOthersMs;
    this.#deferred.set(path, untilMs);
    return nowMs < untilMs;
  }

  /** The paths that one member made a file, while another put something beneath them. */
  #clashesAbove(paths: readonly string[]): string[] {
    const { names, children, offers } = this.#parts.metadata;
    const seen = new Set<string>();
    for (const path of paths)
      for (let at = path; at !== '' && !seen.has(at); at = parentOf(at)) seen.add(at);
    return [...seen].filter((path) => {
      const kind = names.get(path)?.kind;
      const isGoing = [...(offers.get(path)?.values() ?? [])].some(
        (offer) => offer.kind === 'deleted' || offer.kind === 'directory',
      );
      return (kind === 'file' || kind === 'link') && children.has(path) && !isGoing;
    });
  }

  #unclashing(
    path: string,
    { membership }: ReplicationPolicy,
    locks: readonly Lock[],
  ): Due | undefined {
    const lock = locks.find((one) => isWithin(path, one.path));
    if (lock && lock.member !== membership.self) return void this.#blocked.add(path);
    const head = this.#parts.metadata.names.get(path) as Version;
    const directory = nextVersion(
      { kind: 'directory' },
      head,
      membership.self,
      this.#parts.environment,
    );
    const then = [
      { put: nameKey(path), value: directory },
      { put: versionKey(path, directory.id), value: directory },
      ...setAside(path, head, membership.nameOf(head.by)),
    ];
    return {
      path,
      id: `clash ${head.id}`,
      step: { if: [unchanged(nameKey(path), head), ...fenceOf(lock)], then },
    };
  }
}

interface Due {
  readonly path: string;
  /** Identifies the step, so that repeated failures of the same one can be counted. */
  readonly id: string;
  readonly step: BranchJson;
}

const fenceOf = (lock: Lock | undefined): { fence: number }[] =>
  lock ? [{ fence: lock.fence }] : [];
