import type { ComponentChildren } from 'preact';

interface Props {
  id: string;
  title: string;
  /** Shown beside the title. */
  aside?: ComponentChildren;
  children: ComponentChildren;
}

export function Panel({ id, title, aside, children }: Props) {
  return (
    <section id={id} class="panel" aria-labelledby={`${id}-title`} tabIndex={-1}>
      <header>
        <h2 id={`${id}-title`}>{title}</h2>
        {aside && <div class="quiet">{aside}</div>}
      </header>
      {children}
    </section>
  );
}
