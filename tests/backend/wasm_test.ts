import { wasmBackend } from "../../core/backend/wasm/backend.ts";
import { backendContract } from "../support/backend_contract.ts";

for (const relaxed of [false, true]) {
  const backend = wasmBackend({ relaxed });
  Deno.test(`${backend.arithmetic} keeps the contract`, (t) => backendContract(backend, t));
}
