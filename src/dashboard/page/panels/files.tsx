import { useState } from 'preact/hooks';
import { grouped } from '../../../base/words.ts';
import type { FileStatus, FileVersion } from '../../../files/types.ts';
import type { Api } from '../api.ts';
import { type Overview, useListing } from '../live.ts';
import { Badge } from '../parts/badge.tsx';
import { Notice } from '../parts/notice.tsx';
import { Panel } from '../parts/panel.tsx';
import { Text } from '../parts/text.tsx';

const rowsShown = 200;
const badges = {
  committed: ['good', 'Committed'],
  tentative: ['waiting', 'Tentative'],
  conflict: ['bad', 'Conflict'],
  current: ['good', 'Current'],
  replaced: [undefined, 'Replaced'],
} as const;

interface Props {
  api: Api;
  overview: Overview;
}

const escaped = (path: string): string => path.split('/').map(encodeURIComponent).join('/');
const dateOf = (ms: number): string => new Date(ms).toLocaleString();

export function Files({ api, overview }: Props) {
  const [{ path, isFile }, setPlace] = useState({ path: '', isFile: false });
  const names = path === '' ? [] : path.split('/');
  return (
    <Panel id="files" title="Files">
      <nav class="controls trail" aria-label="Folders">
        {['Top', ...names].map((name, depth) => (
          <button
            key={names.slice(0, depth).join('/')}
            type="button"
            aria-disabled={depth === names.length}
            onClick={() =>
              depth < names.length &&
              setPlace({ path: names.slice(0, depth).join('/'), isFile: false })
            }
          >
            <Text>{name}</Text>
          </button>
        ))}
      </nav>
      {isFile ? (
        <History key={path} api={api} overview={overview} path={path} />
      ) : (
        <Listing
          key={path}
          api={api}
          overview={overview}
          path={path}
          onOpen={(file) => setPlace({ path: file.path, isFile: file.kind !== 'directory' })}
        />
      )}
    </Panel>
  );
}

function Listing({
  api,
  overview,
  path,
  onOpen,
}: Props & { path: string; onOpen: (file: FileStatus) => void }) {
  const { page, failure } = useListing<{ files: FileStatus[] }>(
    api,
    `files/${escaped(path)}`,
    overview,
  );
  if (failure) return overview.failure ? null : <Notice tone="bad" title={failure.message} />;
  if (page === undefined) return null;
  if (page.files.length === 0)
    return <p class="empty">{path ? 'This folder is empty.' : 'No files are shared.'}</p>;
  const rows = page.files.slice(0, rowsShown).map((file) => ({
    key: file.path,
    first: (
      <button type="button" onClick={() => onOpen(file)}>
        <Text>
          {file.path.slice(file.path.lastIndexOf('/') + 1) + (file.kind === 'directory' ? '/' : '')}
        </Text>
      </button>
    ),
    about: [
      file.kind === 'file' && `${grouped(file.size)} bytes`,
      file.by && `by ${file.by}`,
      file.lockedBy && `locked by ${file.lockedBy}`,
      file.waitingFor && `waits for ${file.waitingFor}`,
      !file.here && 'not on this replica',
    ],
    status: file.status,
  }));
  return <Rows heading="Name" rows={rows} count={page.files.length} />;
}

function History({ api, overview, path }: Props & { path: string }) {
  const { page, failure } = useListing<{ versions: FileVersion[] }>(
    api,
    `versions/${escaped(path)}`,
    overview,
  );
  if (failure) return overview.failure ? null : <Notice tone="bad" title={failure.message} />;
  const rows = page?.versions
    .slice(0, rowsShown)
    .map(({ version, atMs, by, kind, size, movedFrom, status }) => ({
      key: version,
      first: <code>{version}</code>,
      about: [
        dateOf(atMs),
        `by ${by}`,
        kind === 'file' ? `${grouped(size)} bytes` : kind,
        movedFrom && `moved from ${movedFrom}`,
      ],
      status,
    }));
  return rows ? <Rows heading="Version" rows={rows} count={page?.versions.length ?? 0} /> : null;
}

interface Row {
  key: string;
  first: preact.ComponentChildren;
  about: unknown[];
  status: keyof typeof badges;
}

function Rows({ heading, rows, count }: { heading: string; rows: Row[]; count: number }) {
  return (
    <>
      <table class="entries">
        <thead>
          <tr>
            <th scope="col">{heading}</th>
            <th scope="col">About</th>
            <th scope="col">State</th>
          </tr>
        </thead>
        <tbody>
          {rows.map(({ key, first, about, status }) => (
            <tr key={key} class={status === 'tentative' ? 'tentative' : undefined}>
              <th scope="row">{first}</th>
              <td>
                <Text>{about.filter(Boolean).join(' · ')}</Text>
              </td>
              <td>
                <Badge kind={badges[status][0]}>{badges[status][1]}</Badge>
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {count > rows.length && (
        <p class="quiet">And {grouped(count - rows.length)} more, which the command line lists.</p>
      )}
    </>
  );
}
