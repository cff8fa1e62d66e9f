/** docs/files.md says what happens at each. */
export const fileLimits = {
  maxPathBytes: 3_800,
  maxNameBytes: 255,
  maxTargetBytes: 4_096,
  /** A WebDAV client's own properties of one file. */
  maxPropertyBytes: 65_536,
  maxFileBytes: 17_592_186_044_416,
  maxFragments: 32,
} as const;
