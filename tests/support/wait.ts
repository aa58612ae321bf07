export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** Waits for something to become true. The bound only keeps a failure from hanging. */
export async function until(what: string, holds: () => unknown, seconds = 30): Promise<void> {
  for (const end = Date.now() + 1000 * seconds; !await holds(); await sleep(5)) {
    if (Date.now() > end) throw new Error(`Waited ${seconds} s in vain until ${what}.`);
  }
}
