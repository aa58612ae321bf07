/** @jsxRuntime automatic */
/** @jsxImportSource preact */
/// <reference lib="dom" />
import "../no_eval.ts";
import { render } from "preact";
import { App } from "./app.tsx";

render(<App />, document.body);
