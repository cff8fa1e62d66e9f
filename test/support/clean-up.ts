/** What to undo when the current test file ends. It is undone last to first. */
export const cleanUps: (() => unknown)[] = [];
