import { useState } from 'preact/hooks';
import { grouped } from '../../../base/words.ts';
import type { Api, Failure, RejectionPage } from '../api.ts';
import { type Overview, useListing } from '../live.ts';
import { Icon } from '../parts/badge.tsx';
import { Notice } from '../parts/notice.tsx';
import { Panel } from '../parts/panel.tsx';
import { JsonText, LongText, Text } from '../parts/text.tsx';

const few = 5;
const many = 50;

export function Rejected({ api, overview }: { api: Api; overview: Overview }) {
  const [isOpen, setOpen] = useState(false);
  const [problem, setProblem] = useState<string>();
  const path = `rejections?limit=${isOpen ? many : few}`;
  const { page, failure } = useListing<RejectionPage>(api, path, overview);
  const total = overview.status?.rejections ?? 0;
  const shown = page?.rejections ?? [];

  async function dismiss(id: string): Promise<void> {
    try {
      await api(`rejections/${encodeURIComponent(id)}`, { method: 'DELETE' });
    } catch (error) {
      const { status, message } = error as Failure;
      if (status === 403) return setProblem('This token is read-only, so it cannot dismiss.');
      // 404: it was dismissed already.
      if (status !== 404) return setProblem(message);
    }
    setProblem(undefined);
    // The button is about to go, and would take the keyboard's place with it.
    document.getElementById('rejected')?.focus({ preventScroll: true });
  }

  const aside = page && shown.length < total && `${shown.length} of ${grouped(total)}`;
  return (
    <Panel id="rejected" title="Rejected writes" aside={aside}>
      {problem && <Notice tone="bad" title={problem} />}
      {failure && !overview.failure && <Notice tone="bad" title={failure.message} />}
      {page?.rejections.length === 0 && <p class="empty">No rejections to look at.</p>}
      <ul class="rejections">
        {shown.map(({ id, reason, slot, transaction }) => (
          <li key={id}>
            <Icon kind="bad" />
            <div>
              <p>
                <LongText text={reason} limit={240} />
              </p>
              <details>
                <summary>The write, rejected in slot {grouped(slot)}</summary>
                <p class="quiet">
                  Id <Text>{id}</Text>
                </p>
                <JsonText json={transaction} limit={240} />
              </details>
            </div>
            <button type="button" aria-label={`Dismiss ${id}`} onClick={() => dismiss(id)}>
              Dismiss
            </button>
          </li>
        ))}
      </ul>
      {total > few && (
        <button type="button" class="link" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          {isOpen ? 'Show fewer' : `Show ${Math.min(total, many) - few} more`}
        </button>
      )}
    </Panel>
  );
}
