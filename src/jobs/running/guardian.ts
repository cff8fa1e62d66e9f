import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { requireSpareDescriptors } from './pipes.ts';
import { markerName } from './tree.ts';

/**
 * Run by `node -e` once the worker is dead, with the markers' prefix and the jobs' groups. It is
 * text, and not the code in tree.ts, as a bundle has no file that another process could load.
 * Processes are frozen as they are found, so that none forks or loses its parent before the kill.
 */
const reaperScript = String.raw`
const fs = require('node:fs');
const [prefix, ...founders] = process.argv.slice(1);
const attempt = (action) => { try { return action(); } catch { return ''; } };
const read = (pid, file) => attempt(() => fs.readFileSync('/proc/' + pid + '/' + file, 'latin1'));
const list = () => process.platform === 'linux'
  ? fs.readdirSync('/proc').filter(Number).map((pid) => {
      const fields = read(pid, 'stat').split(') ').pop().split(' ');
      return [pid, fields[1], fields[3], fields[0]];
    })
  : require('node:child_process').execSync('ps -A -o pid= -o ppid= -o pgid= -o stat=', { encoding: 'utf8' })
      .trim().split('\n').map((line) => line.trim().split(/\s+/));
const groups = new Set(founders);
const found = new Set();
try {
  for (let round = 0, quiet = 0; quiet < 2 && round < 100; round++) {
    quiet++;
    const rows = list();
    const live = new Set(rows.filter((row) => /^[^ZX]/.test(row[3] ?? '')).map((row) => row[0]));
    for (const [pid, parent, group] of rows) {
      if (found.has(pid) || !group) continue;
      const marked = () => ('\0' + read(pid, 'environ')).includes('\0${markerName}=' + prefix);
      if (!groups.has(group) && !found.has(parent) && !marked()) continue;
      attempt(() => process.kill(Number(pid), 'SIGSTOP'));
      found.add(pid);
      groups.add(pid);
      if (group > 0 && !live.has(group)) groups.add(group);
      quiet = 0;
    }
  }
} finally {
  for (const pid of found) attempt(() => process.kill(Number(pid), 'SIGKILL'));
}`;

/** A shell does the waiting, in a fraction of Node's memory. Its input ends when the worker does. */
const waiterScript = `
trap '' HUP INT TERM
groups=' '
while read -r verb group; do
  case $verb in
    add) groups="$groups$group " ;;
    drop) case $groups in *" $group "*) groups="\${groups%% $group *} \${groups#* $group }" ;; esac ;;
    leave) exit ;;
  esac
done
"$1" -e "$2" "$3" $groups || for group in $groups; do kill -s KILL -- "-$group"; done`;

const maxUnreadBytes = 64 * 1_024;
const leaveWaitMs = 2_000;

/** A process that kills the jobs if the worker dies without ending them. Windows has none. */
export class Guardian {
  readonly #markerPrefix: string;
  readonly #groups = new Set<number>();
  #child: ChildProcess | undefined;

  constructor(markerPrefix: string) {
    this.#markerPrefix = markerPrefix;
  }

  /** Starts the process, or replaces one that died. If that fails, the next call tries again. */
  ensure(): void {
    if (this.#child !== undefined || process.platform === 'win32') return;
    const script = [waiterScript, 'quorate-guardian', process.execPath, reaperScript];
    try {
      requireSpareDescriptors();
      // Detached, so that a signal to the worker's group misses it.
      const child = spawn('/bin/sh', ['-c', ...script, this.#markerPrefix], {
        cwd: '/',
        env: { PATH: '/bin:/usr/bin', ELECTRON_RUN_AS_NODE: '1' },
        detached: true,
        stdio: ['pipe', 'ignore', 'ignore'],
      });
      child.on('error', () => {});
      if (child.pid === undefined) return;
      child.on('exit', () => {
        if (this.#child === child) this.#child = undefined;
      });
      child.unref();
      (child.stdin as Socket).unref().on('error', () => {});
      this.#child = child;
      for (const group of this.#groups) this.#tell(`add ${group}`);
    } catch {
      // Whatever stops this spawn stops the job's too, which reports it.
    }
  }

  add(group: number): void {
    this.#groups.add(group);
    this.#tell(`add ${group}`);
  }

  drop(group: number): void {
    this.#groups.delete(group);
    this.#tell(`drop ${group}`);
  }

  async close(): Promise<void> {
    const child = this.#child;
    if (child === undefined) return;
    this.#child = undefined;
    child.ref();
    child.stdin?.end('leave\n');
    const timer = setTimeout(() => child.kill('SIGKILL'), leaveWaitMs);
    await new Promise((resolve) => child.once('exit', resolve));
    clearTimeout(timer);
  }

  #tell(line: string): void {
    const input = this.#child?.stdin;
    // A guardian that has stopped reading is killed. Its replacement is told of every group.
    if (input && input.writableLength > maxUnreadBytes) this.#child?.kill('SIGKILL');
    else input?.write(`${line}\n`);
  }
}
