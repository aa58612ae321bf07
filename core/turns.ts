/** Makes a function that runs tasks one after another, for a runtime that overlapping runs must not enter together. */
export function takeTurns(): <Result>(task: () => Promise<Result>) => Promise<Result> {
  let idle: Promise<unknown> = Promise.resolve();
  return (task) => {
    const result = idle.then(task);
    idle = result.catch(() => {});
    return result;
  };
}
