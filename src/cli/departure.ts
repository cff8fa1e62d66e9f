// Reasons are part of the protocol, the same on every replica, and the only sign of how a member went.

export function saysLeft(reason: string, name: string): boolean {
  return reason.startsWith(`${name} has left the space`);
}

export function saysGone(reason: string, name: string): boolean {
  return saysLeft(reason, name) || reason.startsWith(`${name} was removed from the space`);
}
