/** Stops what was started once `use` is done. After a failure, the end of the program does that. */
export async function running<S extends { stop(): Promise<void> }, T>(
  starting: S | Promise<S>,
  use: (started: S) => Promise<T>,
): Promise<T> {
  const started = await starting;
  const result = await use(started);
  await started.stop();
  return result;
}
