/** Rare things that runs with shards must reach now and then. */
export const shardMarks = [
  'split done',
  'move done',
  'merge done',
  'change cancelled',
  'shard wound up',
  'shard recovered',
  'crash during a hand-over',
  'write parked behind a hold',
  'write passed on',
  'passed-on write rejected',
  'write passed on across shards',
  'transaction across shards',
  'transaction finished by another member',
  'hold of a vanished starter ended',
  'write in doubt',
  'shard out of reach',
  'shard caught up by a snapshot',
  'watch crossed a hand-over',
  'session crossed a hand-over',
  'search partial',
] as const;

export type ShardMark = (typeof shardMarks)[number];
