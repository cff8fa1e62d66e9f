import type { ComponentChildren } from 'preact';
import { Icon, type Kind } from './badge.tsx';
import { Text } from './text.tsx';

interface Props {
  tone: Kind;
  title: string;
  children?: ComponentChildren;
}

export function Notice({ tone, title, children }: Props) {
  return (
    <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : undefined}>
      <Icon kind={tone} />
      <div>
        <strong>
          <Text>{title}</Text>
        </strong>
        {children && <p>{children}</p>}
      </div>
    </div>
  );
}
