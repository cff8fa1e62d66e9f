// A busy server copies its hottest nodes' routing entries to an idle one.
import type { Context } from './context.ts';
import type { Hosted } from './hosted.ts';
import { type MessageOf, maxListLength } from './messages.ts';
import type { Replicas } from './replicas.ts';
import type { Table } from './table.ts';

/** A change takes this long to show fully in the measured load. */
const loadWindowMs = 500;
const replyTimeoutMs = 1_000;
const probesPerRound = 3;
const backOffMs = 1_000;

export class Balancer {
  readonly #context: Context;
  readonly #table: Table;
  readonly #replicas: Replicas;
  #probed: string[] = [];
  #awaited: string | undefined;
  #quietUntilMs = Number.NEGATIVE_INFINITY;
  #shift = { load: 0, untilMs: Number.NEGATIVE_INFINITY };

  constructor(context: Context, table: Table, replicas: Replicas) {
    this.#context = context;
    this.#table = table;
    this.#replicas = replicas;
  }

  /** This server's load, counting what was just handed over as already moved, or replicas would thrash. */
  get load(): number {
    const shift = this.#nowMs < this.#shift.untilMs ? this.#shift.load : 0;
    return Math.min(1, Math.max(0, this.#context.load() + shift)) || 0;
  }

  get #nowMs(): number {
    return this.#context.environment.steadyMs();
  }

  /** If this server is too busy, asks the idlest that it knows of for its present load. */
  balance(): void {
    const { settings, canSendTo, send } = this.#context;
    if (settings.replicasPerOwnedNode === 0 || this.#table.hosted.size === 0) return;
    if (this.#nowMs < this.#quietUntilMs || this.load <= settings.highLoad) return;
    const { peers, pinned } = this.#table;
    const neighbours = [...pinned.values()].flatMap(({ place }) => place.owners);
    const loadOf = (server: string): number => peers.get(server)?.load ?? settings.highLoad / 2;
    const [idlest] = [...[...peers.keys()].reverse(), ...neighbours]
      .filter((server) => !this.#probed.includes(server) && canSendTo(server))
      .sort((a, b) => loadOf(a) - loadOf(b));
    if (idlest === undefined || this.#probed.length >= probesPerRound) {
      this.#endRound(backOffMs);
      return;
    }
    this.#probed.push(idlest);
    this.#awaited = idlest;
    this.#quietUntilMs = this.#nowMs + replyTimeoutMs;
    send(idlest, { type: 'probe' });
  }

  #endRound(pauseMs: number): void {
    this.#probed = [];
    this.#awaited = undefined;
    this.#quietUntilMs = this.#nowMs + pauseMs;
  }

  answerProbe(from: string): void {
    const reply = { load: this.load, capacity: this.#replicas.capacity, askedAtMs: this.#nowMs };
    this.#context.send(from, { type: 'load', ...reply });
  }

  share(taker: string, { load: takerLoad, capacity, askedAtMs }: MessageOf<'load'>): void {
    if (taker !== this.#awaited) return;
    const [nowMs, load] = [this.#nowMs, this.load];
    const gap = load - takerLoad;
    const isFit = gap >= this.#context.settings.minLoadGap;
    const chosen = isFit ? this.#hottest(gap / (2 * load), taker).slice(0, capacity) : [];
    // A server that cannot help is recorded as busy, so that the next round asks others.
    const expectedLoad = chosen.length > 0 ? takerLoad + gap / 2 : Math.max(takerLoad, load);
    this.#table.notePeer({ ...this.#table.peers.get(taker), server: taker, load: expectedLoad });
    if (chosen.length === 0) {
      this.#awaited = undefined;
      this.#quietUntilMs = nowMs;
      this.balance();
      return;
    }
    this.#endRound(0);
    this.shiftLoad(-gap / 2);
    for (const hosted of chosen) hosted.sharedAtMs = nowMs;
    const copies = chosen.map((hosted) => this.#replicas.copyFor(taker, hosted));
    this.#context.send(taker, { type: 'copies', copies, addedLoad: gap / 2, askedAtMs });
  }

  /** The fewest nodes that make up this share of the weight, less those that the taker owns. */
  #hottest(share: number, taker: string): Hosted[] {
    const nowMs = this.#nowMs;
    const ranked = [...this.#table.hosted.values()]
      .map((hosted) => ({ hosted, weight: hosted.weightAt(nowMs) }))
      .sort((a, b) => b.weight - a.weight);
    let wanted = share * ranked.reduce((total, { weight }) => total + weight, 0);
    const chosen: Hosted[] = [];
    for (const { hosted, weight } of ranked.slice(0, maxListLength)) {
      if (wanted <= 0) break;
      wanted -= weight;
      if (!hosted.node.place.owners.includes(taker)) chosen.push(hosted);
    }
    return chosen;
  }

  shiftLoad(load: number): void {
    this.#shift = { load, untilMs: this.#nowMs + loadWindowMs };
  }
}
