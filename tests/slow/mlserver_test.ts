import { checkOutage, checkSamples, checkUnknownName, startServer } from "../support/inference_servers.ts";
import { testNeeding } from "../support/optional.ts";

const python = Deno.env.get("HALFSTEP_MLSERVER");
const need = { what: "HALFSTEP_MLSERVER, a Python that has mlserver", present: python !== undefined };

testNeeding(need, "remote works against a real MLServer", async (t) => {
  await using server = await startServer("mlserver", python!);
  await t.step("samples", () => checkSamples(server, false));
  await t.step("a name that was never there", () => checkUnknownName(server));
  await t.step("a reload", () => checkOutage(server, [server.unload, server.load], 3));
  await t.step("a restart", () => checkOutage(server, [server.stop, server.launch], 0));
});
