import { useState } from 'preact/hooks';
import type { Api, KeyPage } from '../api.ts';
import { type Overview, useListing } from '../live.ts';
import { Badge } from '../parts/badge.tsx';
import { Choice } from '../parts/choice.tsx';
import { Notice } from '../parts/notice.tsx';
import { Panel } from '../parts/panel.tsx';
import { JsonText, LongText } from '../parts/text.tsx';

const pageSize = 10;
const views = [
  ['local', 'With tentative'],
  ['committed', 'Committed only'],
] as const;

export function Data({ api, overview }: { api: Api; overview: Overview }) {
  // `trail` holds where each page after the first starts, which is the only way back.
  const [query, setQuery] = useState({ prefix: '', view: 'local', trail: [] as string[] });
  const { prefix, view, trail } = query;
  const after = trail.at(-1);
  const path = `keys?${new URLSearchParams({
    ...(prefix !== '' && { prefix }),
    view,
    limit: String(pageSize),
    ...(after !== undefined && { after }),
  })}`;
  const listing = useListing<KeyPage>(api, path, overview);
  const { page, failure } = listing;
  const next = listing.path === path ? page?.next : undefined;

  return (
    <Panel id="data" title="Data">
      <div class="controls">
        <input
          type="search"
          aria-label="Key prefix"
          placeholder="Keys that start with…"
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
          onInput={(event) => setQuery({ prefix: event.currentTarget.value, view, trail: [] })}
        />
        <Choice<string>
          label="View"
          options={views}
          value={view}
          onChange={(view) => setQuery({ prefix, view, trail: [] })}
        />
      </div>
      {failure && !overview.failure && <Notice tone="bad" title={failure.message} />}
      {page?.entries.length === 0 && (
        <p class="empty">{prefix === '' ? 'No keys here.' : 'No keys here start with that.'}</p>
      )}
      {page && page.entries.length > 0 && <Entries entries={page.entries} />}
      {/* Not `disabled`, which would drop the keyboard's focus on the last page. */}
      <div class="pager">
        <span class="quiet" aria-live="polite">
          Page {trail.length + 1}
        </span>
        <button
          type="button"
          aria-disabled={trail.length === 0}
          onClick={() => setQuery({ ...query, trail: trail.slice(0, -1) })}
        >
          Previous
        </button>
        <button
          type="button"
          aria-disabled={next === undefined}
          onClick={() => next !== undefined && setQuery({ ...query, trail: [...trail, next] })}
        >
          Next
        </button>
      </div>
    </Panel>
  );
}

function Entries({ entries }: Pick<KeyPage, 'entries'>) {
  return (
    <table class="entries">
      <thead>
        <tr>
          <th scope="col">Key</th>
          <th scope="col">Value</th>
          <th scope="col">State</th>
        </tr>
      </thead>
      <tbody>
        {entries.map(({ key, value, committed }) => (
          <tr key={JSON.stringify(key)} class={committed ? undefined : 'tentative'}>
            <th scope="row">
              {typeof key === 'string' ? (
                <code>
                  <LongText text={key} />
                </code>
              ) : (
                <JsonText json={key} />
              )}
            </th>
            <td>
              <JsonText json={value} />
            </td>
            <td>
              <Badge kind={committed ? 'good' : 'waiting'}>
                {committed ? 'Committed' : 'Tentative'}
              </Badge>
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
