/** Sets an entry as the most recently used, and drops the least recently used beyond `capacity`. */
export function setRecent<K, V>(map: Map<K, V>, key: K, value: V, capacity: number): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > capacity) map.delete(map.keys().next().value as K);
}
