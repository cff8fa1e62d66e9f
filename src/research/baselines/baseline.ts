import { setImmediate } from 'node:timers/promises';
import type { HandOverEvent, Protocol, WriteEvent } from '../model.ts';
import { WritePacer } from '../write-pacer.ts';

/** A protocol's state on all devices. */
export interface Devices {
  write(event: WriteEvent): void;
  /** Says whether `to` learned anything. */
  pull(from: number, to: number): boolean;
  /** A protocol without proxies leaves this out, and its seats stay where they are. */
  handOver?(event: HandOverEvent): void;
  /** Called after the last event of each moment, with the pairs that were in contact in it. */
  endMoment?(links: readonly Link[]): void;
}

export type Link = readonly [number, number];

export type Report = (write: number, device: number, committed: boolean) => void;

const eventsPerRealTurn = 5_000;

/** Plays a schedule. As in Quorate, a sync goes on until neither side has news. */
export function baseline(start: (weights: readonly number[], report: Report) => Devices): Protocol {
  return async ({ weights, events, isOneAtATime }, onOutcome, onProgress) => {
    const pace = new WritePacer(isOneAtATime);
    let time = 0;
    let links: Link[] = [];
    let outcomesToCome = weights.length * events.filter(({ kind }) => kind === 'write').length;
    const devices = start(weights, (write, device, committed) => {
      outcomesToCome--;
      pace.end(write);
      onOutcome({ write, device, time, committed });
    });
    for (const [played, event] of events.entries()) {
      if (outcomesToCome === 0) return;
      time = event.time;
      if (event.kind === 'write') {
        if (pace.admit(event.write)) devices.write(event);
      } else if (event.kind === 'hand over') devices.handOver?.(event);
      else if (event.kind === 'pull') {
        devices.pull(event.from, event.to);
        links.push([event.from, event.to]);
      } else {
        devices.pull(event.a, event.b);
        let [from, to] = [event.b, event.a];
        while (devices.pull(from, to)) [from, to] = [to, from];
        links.push([event.a, event.b]);
      }
      if (events[played + 1]?.time !== time) {
        devices.endMoment?.(links);
        links = [];
      }
      if ((played + 1) % eventsPerRealTurn === 0) {
        // Yields to the event loop, so that Ctrl-C works.
        await setImmediate();
        onProgress?.(played);
      }
    }
  };
}
