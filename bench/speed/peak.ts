// Preloaded into a child process, which then ends its standard error with its peak memory in kB.
import { existsSync, readFileSync, writeSync } from "node:fs";
import process from "node:process";

process.on("exit", () => {
  // On Linux, `maxRSS` starts from the parent's peak.
  const status = existsSync("/proc/self/status") ? readFileSync("/proc/self/status", "utf8") : "";
  writeSync(2, `\n${/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS}`);
});
