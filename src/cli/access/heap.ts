import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

/** Short-lived buffers count against the heap's room, and up to 32 MB of them wait to be freed. */
const leastRoomBytes = 44 << 20;
const leastGrowthPercent = 25;

let isTuned = false;

/**
 * For a process that moves files. Left alone, V8 collects a small heap in full for every few
 * megabytes that pass, and lets a large one grow fourfold. The library leaves the application's be.
 */
export function tuneHeapForFiles(): void {
  if (isTuned) return;
  isTuned = true;
  const adjust = (): void => {
    const percent = Math.ceil((100 * leastRoomBytes) / getHeapStatistics().used_heap_size);
    setFlagsFromString(`--heap-growing-percent=${Math.max(leastGrowthPercent, percent)}`);
  };
  adjust();
  new PerformanceObserver(adjust).observe({ entryTypes: ['gc'] });
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
}
