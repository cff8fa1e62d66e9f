// `quorate/browser`. scripts/browser.mjs packs this with the modules of platform/ in place of Node's.
export * from '../common.ts';
export type { BrowserDatabase } from './database.ts';
export { type BrowserJoinOptions, create, destroy, join, open } from './open.ts';
