/** The result of `work`, or of `late` if it takes longer than `seconds`. An abort rejects at once. */
export function within<Result>(
  work: Promise<Result>,
  { seconds, signal }: { seconds: number; signal?: AbortSignal },
  late: () => Result,
): Promise<Result> {
  let release = (): void => {};
  return new Promise<Result>((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    const timer = setTimeout(() => resolve(Promise.resolve().then(late)), 1000 * seconds);
    signal?.addEventListener("abort", abort);
    release = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    };
    work.then(resolve, reject);
    if (signal?.aborted) abort();
  }).finally(() => release());
}
