import { readdirSync, renameSync, symlinkSync } from "node:fs";
import { createOutputFile, removeLeftovers } from "../../hosts/cli/output_file.ts";
import { assertEquals } from "../support/assert.ts";
import { folderOf } from "../support/folder.ts";

/** Above the highest process id that any system gives out. */
const DEAD = 2 ** 31 - 1;

Deno.test("a killed run's temporary file is removed, and a live one's kept, under a long name or a link too", () => {
  for (const name of ["data/out.npy", `data/${"long".repeat(20)}.npy`, "link.npy"]) {
    using folder = folderOf({ "data/real.npy": "earlier" });
    symlinkSync(folder.path("data/real.npy"), folder.path("link.npy"));
    const temporaries = () => readdirSync(folder.path("data")).filter((each) => each.endsWith(".part"));
    const file = createOutputFile(folder.path(name));
    try {
      const [live] = temporaries();
      removeLeftovers(folder.path(name));
      assertEquals(temporaries(), [live], name);
      renameSync(folder.path(`data/${live}`), folder.path(`data/${live.replace(`.${Deno.pid}.`, `.${DEAD}.`)}`));
      removeLeftovers(folder.path(name));
      assertEquals(temporaries(), [], name);
    } finally {
      file.discard();
    }
  }
});
