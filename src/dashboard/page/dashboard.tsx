import { useEffect } from 'preact/hooks';
import type { Api } from './api.ts';
import { useOverview } from './live.ts';
import { Data } from './panels/data.tsx';
import { Delays } from './panels/delays.tsx';
import { Election } from './panels/election.tsx';
import { Figures } from './panels/figures.tsx';
import { Files } from './panels/files.tsx';
import { Jobs } from './panels/jobs/jobs.tsx';
import { Members } from './panels/members.tsx';
import { Pending } from './panels/pending.tsx';
import { Problems } from './panels/problems.tsx';
import { Rejected } from './panels/rejected.tsx';
import { Badge } from './parts/badge.tsx';
import { Brand } from './parts/brand.tsx';
import { Text } from './parts/text.tsx';

const sections = ['Election', 'Members', 'Pending', 'Rejected', 'Data', 'Files', 'Jobs', 'Delay'];

export function Dashboard({ api, onSignOut }: { api: Api; onSignOut: () => void }) {
  const overview = useOverview(api);
  const { status, members, activity, failure } = overview;
  const title = status ? `${status.name} · Quorate` : 'Quorate';
  useEffect(() => {
    document.title = title;
  }, [title]);

  return (
    <>
      <header class="bar">
        <Brand />
        <nav aria-label="Sections">
          {sections.map((name) => (
            <a key={name} href={`#${name.toLowerCase()}`}>
              {name}
            </a>
          ))}
        </nav>
        {failure ? <Badge kind="bad">Not live</Badge> : status && <Badge kind="good">Live</Badge>}
        <button type="button" onClick={onSignOut}>
          Sign out
        </button>
      </header>
      <Problems {...overview} />
      <main class="board">
        {!status && !failure && <p class="empty">Loading…</p>}
        {status && (
          <>
            <div class="title">
              <h1>
                <Text>{status.name}</Text>
              </h1>
              <p class="quiet">
                Replica of space <code>{status.space}</code> · {status.rule} rule
              </p>
            </div>
            <Figures status={status} activity={activity} />
            {activity && <Election status={status} activity={activity} />}
            {members && <Members list={members} status={status} activity={activity} />}
            {activity && <Pending status={status} activity={activity} />}
            <Rejected api={api} overview={overview} />
            <Data api={api} overview={overview} />
            <Files api={api} overview={overview} />
            <Jobs api={api} overview={overview} />
            {activity && <Delays activity={activity} />}
          </>
        )}
      </main>
    </>
  );
}
