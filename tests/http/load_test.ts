import { runLoad } from "../../bench/load.ts";
import { assertEquals } from "../support/assert.ts";

Deno.test("300 requests from 32 clients, some bad and some abandoned, all get the right answer", async () => {
  const { counts, serverErrors } = await runLoad(300, 32);
  assertEquals(counts, { right: 240, refused: 30, abandoned: 30, busy: 0, lost: 0, wrong: 0 });
  assertEquals(serverErrors, 0);
});
