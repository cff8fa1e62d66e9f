export * from './common.ts';
export { moved, recover, rejoin, repair, restore } from './database/care.ts';
export type { Database } from './database/database.ts';
export type { Members } from './database/members.ts';
export { create, join, open } from './database/open.ts';
export type { Verification } from './replica/care/verify.ts';
