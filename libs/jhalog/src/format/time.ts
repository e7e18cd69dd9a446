/** Milliseconds as the seconds that events hold. */
export function toSeconds(milliseconds: number): number {
  return Math.round(milliseconds * 1000) / 1e6;
}

export function isoDate(epochMilliseconds: number): string {
  return new Date(epochMilliseconds).toISOString();
}

/** Node fires a timer at once if its delay does not fit 31 bits. */
export function timerDelay(milliseconds: number): number {
  return Math.min(Math.max(0, Math.ceil(milliseconds)), 2 ** 31 - 1);
}
