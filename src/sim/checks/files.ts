// What shared files promise.
import { demand } from './history.ts';

export interface SeenCoding {
  readonly needed: number;
  readonly fragments: readonly string[];
}

export class FileAudit {
  /** By content: the token that its bytes repeat, and its writer. */
  readonly #written = new Map<string, { token: string; machine: string }>();
  /** What somebody saw, and then wrote over or deleted. */
  readonly #replaced = new Set<string>();
  readonly #everHeld = new Map<string, Set<string>>();
  readonly #held = new Map<string, Set<string>>();
  readonly #codings = new Map<string, SeenCoding>();

  sawWritten(content: string, token: string, machine: string): void {
    this.#written.set(content, { token, machine });
  }

  sawReplaced(content: string | undefined): void {
    if (content !== undefined) this.#replaced.add(content);
  }

  sawCoding(content: string, coding: SeenCoding): void {
    this.#codings.set(content, coding);
  }

  sawHolding(machine: string, content: string, isWhole: boolean): void {
    const holders = this.#held.get(content) ?? new Set();
    this.#held.set(content, holders);
    if (isWhole)
      this.#everHeld.set(content, (this.#everHeld.get(content) ?? new Set<string>()).add(machine));
    if (isWhole) holders.add(machine);
    else holders.delete(machine);
  }

  /** No version gets its name before its content has been on enough disks. */
  sawPlaced(content: string, copies: number): void {
    const count = this.#everHeld.get(content)?.size ?? 0;
    demand(
      count >= copies,
      () => `a version took its place with its chunks on ${count} of ${copies} members`,
    );
  }

  /** What nobody has replaced is whole somewhere, or can be put together. */
  checkLastCopies(): void {
    const isHeld = (content: string): boolean => (this.#held.get(content)?.size ?? 0) > 0;
    for (const [content, { token }] of this.#written) {
      const { needed = 1, fragments = [] } = this.#codings.get(content) ?? {};
      const isThere = isHeld(content) || fragments.filter(isHeld).length >= needed;
      demand(
        isThere || this.#replaced.has(content),
        () => `the last copy of the file ${token} is gone`,
      );
    }
  }

  /**
   * In every view, some member answers for each file that nobody has replaced. Bytes that no member
   * claims may still lie on a disk, but nobody can be asked for them or is bound to keep them.
   */
  checkClaimed(machine: string, content: string, isClaimed: boolean): void {
    const token = this.tokenOf(content);
    demand(
      isClaimed || token === undefined || this.#replaced.has(content),
      () => `${machine} sees that the last copy of the file ${token} has been given up`,
    );
  }

  /** Every file that was acknowledged is there at the end, under some name, unless somebody replaced it knowingly. */
  checkNothingLost(contents: ReadonlySet<string | undefined>, lost: ReadonlySet<string>): void {
    for (const [content, { token, machine }] of this.#written)
      demand(
        contents.has(content) || this.#replaced.has(content) || lost.has(machine),
        () => `the file ${token}, written on ${machine}, was lost`,
      );
  }

  tokenOf(content: string): string | undefined {
    return this.#written.get(content)?.token;
  }
}
