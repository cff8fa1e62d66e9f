import type { ComponentChildren } from 'preact';

// Each kind has a shape of its own, so that colour is never the only sign.
const shapes = {
  good: 'M2.5 6.5l2.5 2.5 4.5-5.5',
  waiting: 'M6 1.2a4.8 4.8 0 1 0 .01 0M6 3.6v2.6l1.6 1',
  bad: 'M3 3l6 6M9 3l-6 6',
};

export type Kind = keyof typeof shapes;

export function Icon({ kind }: { kind: Kind }) {
  return (
    <svg class="icon" viewBox="0 0 12 12" aria-hidden="true">
      <path d={shapes[kind]} />
    </svg>
  );
}

export function Badge({ kind, children }: { kind?: Kind; children: ComponentChildren }) {
  return (
    <span class={`badge ${kind ?? ''}`}>
      {kind && <Icon kind={kind} />}
      {children}
    </span>
  );
}
