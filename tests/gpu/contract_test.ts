import { webgpuBackend } from "../../webgpu.ts";
import { backendContract } from "../support/backend_contract.ts";
import { testWithGpu } from "../support/gpu.ts";

testWithGpu("webgpu keeps the back-end contract", (device, t) => backendContract(webgpuBackend({ device }), t));
