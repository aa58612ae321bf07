/** @jsxRuntime automatic */
/** @jsxImportSource npm:preact@^11.3.0 */
/// <reference lib="dom" />
import "../no_eval.ts";
import { render } from "npm:preact@^11.3.0";
import { App } from "./app.tsx";

render(<App />, document.body);
