/** The folder of outside models and data, if `HALFSTEP_DATA` names one. */
export const DATA = Deno.env.get("HALFSTEP_DATA");

/** A test that needs something a machine may lack. Without it the test is printed as skipped, and in CI it fails. */
export function testNeeding(
  need: { what: string; present: boolean },
  name: string,
  body: (t: Deno.TestContext) => void | Promise<void>,
): void {
  Deno.test({
    name: need.present ? name : `${name} (needs ${need.what})`,
    ignore: !need.present && !Deno.env.get("HALFSTEP_NO_SKIPS"),
    sanitizeOps: false,
    sanitizeResources: false,
    fn(t) {
      if (!need.present) throw new Error(`This test needs ${need.what}, and HALFSTEP_NO_SKIPS forbids skipping it.`);
      return body(t);
    },
  });
}

/** A test that reads outside data. It gets the folder's path. */
export function testWithData(name: string, body: (data: string, t: Deno.TestContext) => void | Promise<void>): void {
  testNeeding({ what: "HALFSTEP_DATA", present: DATA !== undefined }, name, (t) => body(DATA!, t));
}
