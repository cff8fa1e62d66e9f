import { costa } from './costa.ts';
import { denoExperiments } from './deno.ts';
import { denoProxies } from './deno-proxies.ts';
import { hierarchy } from './hierarchy.ts';
import { hollidayExperiments } from './holliday.ts';
import { kim } from './kim.ts';
import { partners, wards } from './partners.ts';
import { quorums } from './quorums.ts';
import { rebound } from './rebound.ts';
import type { Experiment } from './runs.ts';
import { tactAvailability, tactLimit, tactMessages } from './tact.ts';
import { terradir } from './terradir.ts';
import { vvwvDisconnections, vvwvSteadyLoad, vvwvUpdateModels } from './vvwv.ts';

export type ExperimentName =
  | 'vvwv'
  | 'vvwv-disconnections'
  | 'vvwv-steady'
  | 'deno'
  | 'deno-proxies'
  | 'holliday'
  | 'tact'
  | 'tact-limit'
  | 'tact-messages'
  | 'rebound'
  | 'partners'
  | 'wards'
  | 'quorums'
  | 'hierarchy'
  | 'terradir'
  | 'costa'
  | 'kim';

/** Those that need no data. The hospital's and Jackson's each need a file. */
export const experiments: Record<ExperimentName, Experiment> = {
  vvwv: vvwvUpdateModels,
  'vvwv-disconnections': vvwvDisconnections,
  'vvwv-steady': vvwvSteadyLoad,
  deno: denoExperiments,
  'deno-proxies': denoProxies,
  holliday: hollidayExperiments,
  tact: tactAvailability,
  'tact-limit': tactLimit,
  'tact-messages': tactMessages,
  rebound,
  partners,
  wards,
  quorums,
  hierarchy,
  terradir,
  costa,
  kim,
};
