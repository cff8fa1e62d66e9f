// Stands in for the modules that a browser's replica never uses: see scripts/browser.mjs.

/** Only Node warns of a signal with many listeners. */
export function setMaxListeners(): void {}

/** A `Database` makes one, which no tab can reach. */
export class Bounds {}

function absent(): never {
  throw new Error('This is not part of quorate/browser.');
}

export {
  absent as ActivityLog,
  absent as checkIntersection,
  absent as gossip,
  absent as joinWard,
  absent as parsePlace,
  absent as parseSpec,
  absent as Session,
};
