export { QuorateLevel } from './level.ts';
export type { LevelView, LevelWriteOptions, QuorateLevelOptions } from './options.ts';
