// The token lasts as long as the tab, and never stays in the address.
const name = 'quorate-token';

/** Anything else could not be sent in a header. */
export function isSendable(token: string): boolean {
  return /^[!-~]{1,1000}$/.test(token);
}

export function keepToken(token: string | undefined): void {
  try {
    if (token === undefined) sessionStorage.removeItem(name);
    else sessionStorage.setItem(name, token);
  } catch {
    // Storage is blocked, so a reload will ask again.
  }
}

export function keptToken(): string | undefined {
  try {
    return sessionStorage.getItem(name) ?? undefined;
  } catch {
    return undefined;
  }
}

export function takeTokenFromAddress(): string | undefined {
  const token = new URLSearchParams(location.hash.slice(1)).get('token');
  if (token === null) return undefined;
  history.replaceState(null, '', location.pathname + location.search);
  if (!isSendable(token)) return undefined;
  keepToken(token);
  return token;
}
