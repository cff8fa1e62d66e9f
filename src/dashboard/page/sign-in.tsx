import { useEffect, useRef, useState } from 'preact/hooks';
import { apiFor, type Failure } from './api.ts';
import { Brand } from './parts/brand.tsx';
import { Notice } from './parts/notice.tsx';
import { isSendable } from './token.ts';

interface Props {
  notice: string | undefined;
  onToken: (token: string) => void;
}

export function SignIn({ notice, onToken }: Props) {
  const [problem, setProblem] = useState(notice);
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = 'Sign in · Quorate';
    field.current?.focus();
  }, []);

  async function submit(event: Event): Promise<void> {
    event.preventDefault();
    const token = field.current?.value.trim() ?? '';
    if (!isSendable(token)) return setProblem('That is not a token. Paste it alone, as printed.');
    try {
      await apiFor(token)('status', { timeoutMs: 5000 });
      onToken(token);
    } catch (error) {
      const { status, message } = error as Failure;
      setProblem(status === 401 ? 'This replica does not accept that token.' : message);
    }
  }

  return (
    <main class="sign-in">
      <form class="panel" onSubmit={submit}>
        <Brand />
        <h1>Sign in to this replica</h1>
        {problem && <Notice tone="bad" title={problem} />}
        <label for="token">Token</label>
        <input id="token" ref={field} type="password" autocomplete="off" required />
        <button type="submit" class="primary">
          Sign in
        </button>
        <p>To get a token, run this on the machine that serves this page:</p>
        <pre>quorate -C DIR token</pre>
        <p class="quiet">A read-only token is enough. It is kept until you close this tab.</p>
      </form>
    </main>
  );
}
