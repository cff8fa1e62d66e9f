import { useRef, useState } from 'preact/hooks';
import { quoted } from '../../../../base/words.ts';
import type { JobOptions } from '../../../../jobs/types.ts';
import type { Api, Failure } from '../../api.ts';
import type { Kind } from '../../parts/badge.tsx';
import { Notice } from '../../parts/notice.tsx';

type Field = readonly [name: string, label: string, placeholder?: string];

const texts: Field[] = [
  ['name', 'Name'],
  ['platform', 'Platform', 'any'],
];
const numbers: Field[] = [
  ['cpus', 'Cores', '1'],
  ['memoryMb', 'Memory, MB', '1024'],
  ['diskMb', 'Disk, MB', '1024'],
  ['minutes', 'Time limit, minutes', '1440'],
  ['retries', 'Retries', '0'],
  ['array', 'Array size'],
  ['nodes', 'Nodes', '1'],
  ['maxLatencyMs', 'Latency limit, ms'],
];
const lists: Field[] = [
  ['env', 'Environment, one per line', 'NAME=value'],
  ['outputs', 'Outputs to keep, one per line'],
  ['labels', 'Labels, one per line'],
];

export function SubmitForm({ api }: { api: Api }) {
  const [notice, setNotice] = useState<{ tone: Kind; title: string }>();
  const [isBusy, setBusy] = useState(false);
  /** Kept while the outcome is unknown, so that trying again cannot run the job twice. */
  const unanswered = useRef<{ text: string; id: string } | null>(null);

  async function submit(event: SubmitEvent): Promise<void> {
    event.preventDefault();
    if (isBusy) return;
    setBusy(true);
    try {
      const job = jobOf(new FormData(event.currentTarget as HTMLFormElement));
      const text = JSON.stringify(job);
      const id = unanswered.current?.text === text ? unanswered.current.id : newId();
      unanswered.current = { text, id };
      await api('jobs', { method: 'POST', body: { ...job, id } });
      unanswered.current = null;
      setNotice({ tone: 'good', title: `Submitted as ${id}.` });
    } catch (error) {
      const { status, message } = error as Failure;
      const refusal = 'This token cannot submit jobs. Sign in with one from quorate token --jobs.';
      setNotice({ tone: 'bad', title: status === 403 ? refusal : message });
    }
    setBusy(false);
  }

  return (
    <details>
      <summary>Submit a job</summary>
      <form class="job-form" onSubmit={submit}>
        <p class="quiet">
          A job runs a program on other machines in this member's name, so submitting takes a token
          from <code>quorate token --jobs</code>.
        </p>
        <label>
          Program
          <input name="program" required spellcheck={false} autocapitalize="off" />
        </label>
        <label>
          Arguments, one per line, exactly as typed: no shell reads them
          <textarea name="arguments" rows={3} spellcheck={false} autocapitalize="off" />
        </label>
        <div class="fields">
          {texts.map(([name, label, placeholder]) => (
            <label key={name}>
              {label}
              <input name={name} placeholder={placeholder} />
            </label>
          ))}
          {numbers.map(([name, label, placeholder]) => (
            <label key={name}>
              {label}
              <input name={name} placeholder={placeholder} type="number" min={0} step="any" />
            </label>
          ))}
        </div>
        <div class="fields wide">
          {lists.map(([name, label, placeholder]) => (
            <label key={name}>
              {label}
              <textarea name={name} rows={2} placeholder={placeholder} spellcheck={false} />
            </label>
          ))}
        </div>
        <div aria-live="polite">{notice && <Notice {...notice} />}</div>
        <button type="submit" class="primary" aria-disabled={isBusy}>
          Submit
        </button>
      </form>
    </details>
  );
}

function jobOf(form: FormData): JobOptions & { command: string[] } {
  const text = (name: string): string | undefined => String(form.get(name)) || undefined;
  // An empty line is an empty argument, but a last line break begins no new line.
  const lines = (name: string): string[] =>
    text(name)
      ?.replace(/\r?\n$/, '')
      .split(/\r?\n/) ?? [];
  const filled = (name: string): string[] => lines(name).filter((line) => line.trim() !== '');
  const { minutes, ...amounts } = Object.fromEntries(
    numbers.filter(([name]) => text(name)).map(([name]) => [name, Number(text(name))]),
  );
  return {
    command: [text('program') ?? '', ...lines('arguments')],
    name: text('name'),
    platform: text('platform'),
    ...amounts,
    timeLimitMs: minutes && Math.ceil(minutes * 60_000),
    env: Object.fromEntries(filled('env').map(variableOf)),
    outputs: filled('outputs'),
    labels: filled('labels'),
  };
}

function variableOf(line: string): [name: string, value: string] {
  const split = line.indexOf('=');
  if (split > 0) return [line.slice(0, split), line.slice(split + 1)];
  throw new Error(`Write each variable as NAME=value, not as ${quoted(line)}.`);
}

/** `randomUUID` is missing on a page that is served without TLS. */
function newId(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(6));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
