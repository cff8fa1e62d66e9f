import type { Block } from '../../../src/consensus/block.ts';
import type { Ballot } from '../../../src/consensus/records.ts';
import type { PendingWrite } from '../../../src/machine/pending.ts';
import { describeReason } from '../../../src/machine/reasons.ts';
import { decodeContents } from '../../../src/replica/contents.ts';
import type { Decided } from '../../../src/replica/decided.ts';
import { slotKey } from '../../../src/replica/layout.ts';
import { decodeSlot } from '../../../src/replica/rows.ts';
import type { Machine } from '../../../src/sim/world/machine.ts';
import type { CutNames } from './cut-names.ts';

/** The disk is read directly, and there each row ends in a checksum. */
const checksumBytes = 5;

/** What the narrators of one space share. */
export interface Telling {
  readonly lines: string[];
  readonly cuts: CutNames;
  /** How many slots it took to make the space. Transcripts count from there. */
  readonly setUpSlots: number;
}

/** Says what one replica does, from the blocks that it signs and the slots that it stores. */
export class Narrator {
  readonly #machine: Machine;
  readonly #telling: Telling;
  #decidedSlot: number;
  /** Its ballots whose parent cut it has yet to see decided. */
  #ahead: Ballot[] = [];

  constructor(machine: Machine, telling: Telling) {
    this.#machine = machine;
    this.#telling = telling;
    this.#decidedSlot = telling.setUpSlots;
  }

  /** Call it whenever the machine has started. */
  listen() {
    const { replica } = this.#machine.running;
    replica.observe({
      onBlocks: (blocks) => {
        for (const block of blocks) if (block.feed === replica.self) this.#signed(block);
        this.#decidedUpTo(Number.POSITIVE_INFINITY);
      },
      onDecided: (decided) => decided.forEach(this.#ran, this),
    });
  }

  #signed(block: Block) {
    const { writes, ballots } = decodeContents(block);
    for (const [index, write] of writes.entries()) {
      const name = this.#nameOf(write);
      this.#telling.cuts.addWrite({ feed: block.feed, seq: block.seq, index }, name);
      this.#say(`writes ${name}`);
    }
    for (const ballot of ballots) {
      if (ballot.kind === 'vote') this.#telling.cuts.addCut(ballot.cut);
      this.#decidedUpTo(ballot.slot - 1);
      if (ballot.slot > this.#decidedSlot + 1) this.#ahead.push(ballot);
      const on = this.#ahead.includes(ballot)
        ? `, ahead, on top of ${this.#telling.cuts.show(ballot.parent)}`
        : '';
      this.#say(`${this.#describe(ballot)}${on}`);
    }
  }

  #decidedUpTo(last: number) {
    const { cuts, setUpSlots } = this.#telling;
    while (this.#decidedSlot < last) {
      const row = this.#machine.disk.image.get(slotKey(this.#decidedSlot + 1));
      if (row === undefined) return;
      const { slot, cut } = decodeSlot(row.subarray(0, -checksumBytes));
      this.#decidedSlot = slot;
      this.#say(`decides ${cuts.show(cut)} in slot ${slot - setUpSlots}`);
      for (const ballot of this.#ahead) {
        if (ballot.slot === slot + 1 && ballot.parent !== cut)
          this.#telling.lines.push(`  void: ${this.#machine.name} ${this.#describe(ballot)}`);
      }
      this.#ahead = this.#ahead.filter((ballot) => ballot.slot > slot + 1);
    }
  }

  #ran({ id, outcome }: Decided) {
    if (outcome.status === 'rejected')
      this.#say(`rejects ${id}: ${describeReason(outcome.reason)}`);
  }

  #describe(ballot: Ballot) {
    const { cuts, setUpSlots } = this.#telling;
    const round = ballot.round > 0 ? `, round ${ballot.round}` : '';
    const place = `in slot ${ballot.slot - setUpSlots}${round}`;
    if (ballot.kind === 'pass') return `passes ${place}`;
    return ballot.kind === 'vote'
      ? `votes ${cuts.show(ballot.cut.id)} ${place}`
      : `confirms ${cuts.show(ballot.cutId)} ${place}`;
  }

  #nameOf(write: PendingWrite) {
    if (write.kind === 'transaction') return write.id;
    return `${write.kind}-${write.kind === 'admit' ? write.name : this.#machine.name}`;
  }

  #say(deed: string) {
    this.#telling.lines.push(`${this.#machine.name} ${deed}`);
  }
}
