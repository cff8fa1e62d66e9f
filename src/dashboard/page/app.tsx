// Chooses between the sign-in form and the dashboard.
import { useCallback, useEffect, useMemo, useState } from 'preact/hooks';
import { apiFor } from './api.ts';
import { Dashboard } from './dashboard.tsx';
import { SignIn } from './sign-in.tsx';
import { keepToken, keptToken, takeTokenFromAddress } from './token.ts';

interface SignedIn {
  token?: string;
  /** Why the last one ended. */
  notice?: string;
}

const refused =
  'The server does not accept your token: it was revoked, or is not for this replica.';

export function App() {
  const [{ token, notice }, setSession] = useState<SignedIn>(() => ({
    token: takeTokenFromAddress() ?? keptToken(),
  }));
  const change = useCallback((session: SignedIn): void => {
    keepToken(session.token);
    setSession(session);
  }, []);

  // A link pasted into a tab that already shows this page does not reload it.
  useEffect(() => {
    const take = (): void => {
      const pasted = takeTokenFromAddress();
      if (pasted !== undefined) setSession({ token: pasted });
    };
    addEventListener('hashchange', take);
    return () => removeEventListener('hashchange', take);
  }, []);

  const api = useMemo(
    () => token && apiFor(token, () => change({ notice: refused })),
    [token, change],
  );
  if (!api) return <SignIn notice={notice} onToken={(token) => change({ token })} />;
  return <Dashboard key={token} api={api} onSignOut={() => change({})} />;
}
