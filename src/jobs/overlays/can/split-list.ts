import type { MatchmakerParts, WorkerId } from '../../scheduling/types.ts';
import { backlogOf } from './backlog.ts';
import { linksPerSplit, type Peer, type Report, type Side, type Tally } from './messages.ts';
import { type Key, keyBits, levelBetween } from './space.ts';

export interface OverlayLink {
  readonly peer: Peer;
  /** When the worker made this report, however many others have relayed it since. */
  readonly spokeAtMs: number;
}

export interface Split {
  readonly level: number;
  /** Neighbours on the far side, the freshest first. Never empty. */
  readonly links: OverlayLink[];
  tally: Tally;
  talliedAtMs: number;
}

/** The splits that made this worker's zone. Each lasts while someone beyond it is heard of. */
export class SplitList {
  readonly key: Key;
  readonly #parts: MatchmakerParts;
  readonly #links = new Map<WorkerId, OverlayLink>();
  /** By level. */
  #splits: Split[] = [];
  #beat = 0;

  constructor(parts: MatchmakerParts, key: Key) {
    this.#parts = parts;
    this.key = key;
  }

  get splits(): readonly Split[] {
    return this.#splits;
  }

  get linkCount(): number {
    return this.#links.size;
  }

  links(): OverlayLink[] {
    return [...this.#links.values()];
  }

  at(level: number): Split | undefined {
    return this.#splits.find((split) => split.level === level);
  }

  ownWord(): Peer {
    const { profile } = this.#parts;
    return { profile, load: this.#parts.load(), key: this.key, beat: ++this.#beat };
  }

  /** Returns the split, if this is the first that is known of anyone beyond it. */
  learn({ peer, ageMs }: Report, nowMs: number): Split | undefined {
    const { id } = peer.profile;
    const level = levelBetween(this.key, peer.key);
    if (id === this.#parts.transport.self || level === keyBits) return undefined;
    const link = { peer, spokeAtMs: nowMs - ageMs };
    const split = this.at(level);
    const known = this.#links.get(id);
    if (known !== undefined) {
      if (!supersedes(link, known)) return undefined;
      this.#remove(known, split);
    }
    if (split === undefined) return this.#open(level, link);
    const { links } = split;
    const staler = links.findIndex((other) => other.spokeAtMs <= link.spokeAtMs);
    if (staler < 0 && links.length === linksPerSplit) return undefined;
    links.splice(staler < 0 ? links.length : staler, 0, link);
    this.#links.set(id, link);
    const surplus = links[linksPerSplit];
    if (surplus !== undefined) this.#remove(surplus, split);
    return undefined;
  }

  learnTally({ level, tally, tallyAgeMs, reports: [first] }: Side, nowMs: number): void {
    // The sender's splits are ours only as far as our keys agree.
    if (first === undefined || levelBetween(this.key, first.peer.key) !== level) return;
    const split = this.at(level);
    if (split === undefined || split.talliedAtMs > nowMs - tallyAgeMs) return;
    split.tally = tally;
    split.talliedAtMs = nowMs - tallyAgeMs;
  }

  /** Forgets silent neighbours. That is the whole of a takeover: once a split is gone, this zone extends across it. */
  forgetBefore(cutoffMs: number): void {
    for (const link of this.#links.values()) if (link.spokeAtMs < cutoffMs) this.#remove(link);
  }

  /** This worker's side of the split at that level. */
  nearSide(level: number, self: Peer): Side {
    let workers = 1;
    let backlog = backlogOf(self);
    for (const split of this.#splits) {
      if (split.level <= level) continue;
      workers += split.tally.workers;
      backlog += split.tally.backlog;
    }
    const reports = [{ peer: self, ageMs: 0 }];
    return { level, tally: { workers, backlog }, tallyAgeMs: 0, reports };
  }

  farSides(fromLevel: number, nowMs: number): Side[] {
    return this.#splits
      .filter(({ level }) => level >= fromLevel)
      .map((split) => farSide(split, split.links, nowMs));
  }

  #open(level: number, link: OverlayLink): Split {
    const tally = { workers: 1, backlog: backlogOf(link.peer) };
    // Dated far back, so that any real tally replaces this guess.
    const talliedAtMs = link.spokeAtMs - 100 * this.#parts.periodMs;
    const split = { level, links: [link], tally, talliedAtMs };
    this.#splits = [...this.#splits, split].sort((a, b) => a.level - b.level);
    this.#links.set(link.peer.profile.id, link);
    return split;
  }

  #remove(link: OverlayLink, refilled?: Split): void {
    this.#links.delete(link.peer.profile.id);
    const split = this.at(levelBetween(this.key, link.peer.key));
    split?.links.splice(split.links.indexOf(link), 1);
    if (split?.links.length === 0 && split !== refilled)
      this.#splits = this.#splits.filter((other) => other !== split);
  }
}

export function farSide(split: Split, links: readonly OverlayLink[], nowMs: number): Side {
  return {
    level: split.level,
    tally: split.tally,
    tallyAgeMs: nowMs - split.talliedAtMs,
    reports: links.map(({ peer, spokeAtMs }) => ({ peer, ageMs: nowMs - spokeAtMs })),
  };
}

/** An age leaves out time in transit, so within one run it is the beat that decides. */
function supersedes(link: OverlayLink, known: OverlayLink): boolean {
  return levelBetween(link.peer.key, known.peer.key) === keyBits
    ? link.peer.beat > known.peer.beat
    : link.spokeAtMs >= known.spokeAtMs;
}
