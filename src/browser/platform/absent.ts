// Stands in for `node:events`, and for database/upkeep.ts, which a browser's replica never loads.

/** Only Node warns of a signal with many listeners. */
export function setMaxListeners(): void {}
