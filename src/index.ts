export * from './common.ts';
export { changePassphrase, moved, recover, rejoin, repair, restore } from './database/care.ts';
export type { Bounds } from './database/coordination/bounds.ts';
export type { Session } from './database/coordination/session.ts';
export type { Subscription } from './database/coordination/subscription.ts';
export type { Database } from './database/database.ts';
export type { Members } from './database/members.ts';
export { create, join, open } from './database/open.ts';
export type { Verification } from './replica/care/verify.ts';
