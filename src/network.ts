// `quorate/network`: several spaces on one port, and the relay.
export { type ForwardOptions, Relay } from './database/routes/relay.ts';
export {
  type AdmitOptions,
  type RelayUserInfo,
  RelayUsers,
} from './database/routes/relay-users.ts';
export { Spaces } from './database/routes/spaces.ts';
