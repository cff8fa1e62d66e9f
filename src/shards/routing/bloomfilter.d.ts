declare module 'bloomfilter' {
  interface BloomFilter {
    /** The bits that stand for a key. The next call overwrites the array. */
    locations(key: string): Uint16Array;
  }
}
