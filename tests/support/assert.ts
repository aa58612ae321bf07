// Every test takes its assertions from here. The basic ones have the names and signatures of `@std/assert`.
import nodeAssert from "node:assert/strict";

type ErrorClass<E extends Error> = abstract new (...args: never[]) => E;

export function assert(condition: unknown, message = "Expected a true value"): asserts condition {
  nodeAssert.ok(condition, message);
}

export function assertEquals<T>(actual: T, expected: T, message?: string): void {
  nodeAssert.deepEqual(actual, expected, ...(message === undefined ? [] : [message]));
}

export function assertNotEquals<T>(actual: T, expected: T, message?: string): void {
  nodeAssert.notDeepEqual(actual, expected, ...(message === undefined ? [] : [message]));
}

export function assertAlmostEquals(actual: number, expected: number, tolerance = 1e-7, message = ""): void {
  const close = actual === expected || Math.abs(actual - expected) <= tolerance;
  assert(close, `${message} expected ${expected} within ${tolerance}, got ${actual}`);
}

export function assertStringIncludes(actual: string, expected: string, message = ""): void {
  assert(actual.includes(expected), `${message} expected "${expected}" in: ${actual}`);
}

export function assertMatch(actual: string, expected: RegExp, message = ""): void {
  assert(expected.test(actual), `${message} expected ${expected} in: ${actual}`);
}

function checkError<E extends Error>(error: unknown, kind?: ErrorClass<E>, includes?: string): E {
  if (kind && !(error instanceof kind)) throw new Error(`Expected ${kind.name}, got ${error}`, { cause: error });
  if (includes) assertStringIncludes((error as Error).message, includes);
  return error as E;
}

export function assertThrows<E extends Error>(act: () => unknown, kind?: ErrorClass<E>, includes?: string): E {
  try {
    act();
  } catch (error) {
    return checkError(error, kind, includes);
  }
  throw new Error(`Expected a throw${includes ? ` that says "${includes}"` : ""}`);
}

export function assertRejects<E extends Error>(
  act: () => Promise<unknown>,
  kind?: ErrorClass<E>,
  includes?: string,
): Promise<E> {
  return act().then(
    () => Promise.reject(new Error(`Expected a rejection${includes ? ` that says "${includes}"` : ""}`)),
    (error) => checkError(error, kind, includes),
  );
}

/** Every entry is within `absolute + relative * |expected|`. NaN is never close. */
export function assertClose(
  actual: ArrayLike<number>,
  expected: ArrayLike<number>,
  { absolute = 0, relative = 0 }: { absolute?: number; relative?: number },
  message = "",
): void {
  assertEquals(actual.length, expected.length, `${message} lengths differ: ${actual.length}, ${expected.length}`);
  for (let i = 0; i < actual.length; i++) {
    const tolerance = absolute + relative * Math.abs(expected[i]);
    if (Math.abs(actual[i] - expected[i]) <= tolerance) continue;
    assertAlmostEquals(actual[i], expected[i], tolerance, `${message} entry ${i}:`);
  }
}
