export interface Terminal {
  readonly isTTY?: boolean;
  readonly columns?: number;
  write(text: string): unknown;
}

const eraseLine = '\r\x1b[K';

/** One line that is redrawn in place. It writes nothing to a pipe or a file. */
export class ProgressLine {
  readonly #terminal: Terminal;
  #shown = '';

  constructor(terminal: Terminal) {
    this.#terminal = terminal;
  }

  show(activity: string, done: number, total: number): void {
    const text = `${activity}: ${Math.floor((100 * done) / Math.max(total, 1))}%`;
    // A line that wraps cannot be erased.
    this.#draw(text.slice(0, (this.#terminal.columns || 80) - 1));
  }

  clear(): void {
    this.#draw('');
  }

  #draw(text: string): void {
    if (!this.#terminal.isTTY || text === this.#shown) return;
    this.#shown = text;
    this.#terminal.write(eraseLine + text);
  }
}
