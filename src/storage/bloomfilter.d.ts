declare module 'bloomfilter' {
  export class BloomFilter {
    constructor(bits: number, hashes: number);
    add(key: string): void;
    /** False only if the key was never added. */
    test(key: string): boolean;
  }
}
