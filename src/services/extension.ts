// An application's extension runs as a service, with the messages and parcels that carry its name.
import { InvalidInputError } from '../base/errors.ts';
import { type Extension, maxExtensionNameBytes } from '../sync/extension.ts';
import type { SessionHandler, SessionPort } from '../sync/service-port.ts';
import type { Service } from './service.ts';

/** For a service's `attach`: has it exchange plain messages with the peer's service of the same name. */
export function converse(
  name: string,
  extension: Pick<Extension, 'meet'>,
  port: SessionPort,
): SessionHandler | undefined {
  let count = 0;
  const send = (bytes: Uint8Array): void => {
    count++;
    port.send({ kind: 'extension', name, bytes });
  };
  const conversation = extension.meet?.({ id: port.peer, send });
  if (!conversation) return undefined;
  return {
    get count() {
      return count;
    },
    receive(frame) {
      if (frame.kind !== 'extension' || frame.name !== name) return;
      count++;
      return conversation.receive(frame.bytes);
    },
    settle: () => conversation.settle?.(),
    end: () => conversation.end?.(),
  };
}

export function extensionService(name: string, extension: Extension): Service {
  if (!/^[a-z][a-z0-9-]*$/.test(name) || name.length > maxExtensionNameBytes)
    throw new InvalidInputError(
      `An extension's name is up to ${maxExtensionNameBytes} small letters, digits and dashes.`,
    );
  return {
    name,
    // An extension may keep anything in its workspace, and has no way to say what.
    backup: 'not covered',
    verify: 'not covered',
    status: 'not covered',
    checkRemoval: 'not covered',
    bundle: {
      collect: async (cargo) => extension.collect?.(cargo),
      post: async (cargo) => extension.post?.(cargo),
    },
    attach: (port) => converse(name, extension, port),
    close: async () => extension.close?.(),
  };
}
