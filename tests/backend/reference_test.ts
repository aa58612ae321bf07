import { referenceBackend } from "../../cpu/reference.ts";
import { backendContract } from "../support/backend_contract.ts";

Deno.test("the reference back end keeps the contract", (t) => backendContract(referenceBackend, t));
