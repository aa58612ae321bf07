// Builds the npm package into dist/npm. It runs under plain Node, as the `prepare` step of an install from git.
import { chmodSync, cpSync, readFileSync, rmSync } from "node:fs";
import process from "node:process";
import ts from "typescript";

const OUT = "dist/npm";
const SOURCES = [
  "mod.ts",
  "plugin.ts",
  "webgpu.ts",
  "compose",
  "core",
  "cpu",
  "formats",
  "gpu",
  "hosts",
  "plugins",
  "testing",
];
const ASSETS = [
  "models/README.md",
  "models/digits.safetensors",
  "cpu/wasm/kernels.wasm",
  "cpu/wasm/kernels_relaxed.wasm",
];

const compilerOptions = {
  target: "es2022",
  lib: ["esnext", "dom"],
  module: "nodenext",
  rootDir: ".",
  outDir: OUT,
  strict: true,
  declaration: true,
  verbatimModuleSyntax: true,
  rewriteRelativeImportExtensions: true,
  // `deno check` is the type checker. Checking here would need every optional runtime installed.
  noCheck: true,
  types: [],
};
const config = { compilerOptions, include: SOURCES, exclude: ["cpu/wasm/assembly"] };
const { fileNames, options, errors } = ts.parseJsonConfigFileContent(config, ts.sys, process.cwd());

rmSync(OUT, { recursive: true, force: true });
const program = ts.createProgram(fileNames, options);
const problems = [...errors, ...program.getSyntacticDiagnostics(), ...program.emit().diagnostics];
if (problems.length > 0) throw new Error(ts.formatDiagnostics(problems, ts.createCompilerHost(options)));
for (const asset of ASSETS) cpSync(asset, `${OUT}/${asset}`);
chmodSync(JSON.parse(readFileSync("package.json", "utf8")).bin.halfstep, 0o755);
