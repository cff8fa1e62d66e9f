import library from 'sorted-btree';

type BTreeClass = typeof library.default;

/** A B+ tree whose `clone` takes constant time, which makes a snapshot free. */
export type SortedMap<K, V> = InstanceType<typeof library.default<K, V>>;

// The package is CommonJS: Node gives its exports object, bundlers give the class itself.
const BTree: BTreeClass = library.default ?? (library as unknown as BTreeClass);

export function sortedMap<K, V>(
  compare: (a: K, b: K) => number,
  maxNodeSize?: number,
): SortedMap<K, V> {
  return new BTree<K, V>(undefined, compare, maxNodeSize);
}
