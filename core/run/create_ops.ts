import type { Batch, Kernels, PerRow } from "../backend.ts";
import { PluginError } from "../errors.ts";
import { countOf } from "../limits.ts";
import type { Ops, RunContext, Work } from "../ops.ts";
import type { Arena } from "./arena.ts";

/** Kernels trust their operands, so a plugin's mistake has to be caught here, before it reads out of bounds. */
function misfit(operation: string, found: string): never {
  throw new PluginError(`A plugin called ${operation} with operands that do not fit: ${found}.`);
}

function checkPerRow(operation: string, values: PerRow, rows: number): void {
  if (typeof values !== "number" && values?.length !== rows) {
    misfit(operation, `${countOf(values?.length ?? 0, "weight")}, ${countOf(rows, "row")}`);
  }
}

function shapeOf({ rows, width }: Batch): string {
  return `${rows} by ${width}`;
}

function* iterate<State>(
  arena: Arena,
  state: State,
  count: number | ((state: State, index: number) => boolean),
  pass: (state: State, index: number) => Work<State>,
): Work<State> {
  const mark = arena.mark();
  for (let index = 0; typeof count === "number" ? index < count : count(state, index); index++) {
    state = yield* pass(state, index);
    arena.sweep(mark, state);
  }
  return state;
}

const NO_BATCH_HINT = "(is a name misspelt, or is a yield* missing?)";

/** The operations that plugins see: a run's kernels, with outputs taken from its arena. */
export function createOps(kernels: Kernels, arena: Arena, run: RunContext): Ops {
  function checkTiles(operation: string, part: Batch, rows: number, width: number): void {
    if (arena.live(part)?.width === width && rows % part.rows === 0) return;
    const found = part?.rows === undefined ? `something that is no batch ${NO_BATCH_HINT}` : shapeOf(part);
    misfit(operation, `${found} where ${rows} by ${width} was expected`);
  }

  const like = (x: Batch): Batch => arena.batch(arena.live(x).rows, x.width);
  const written = (out: Batch, values: ArrayLike<number>): Batch => {
    kernels.write(out, values);
    return out;
  };
  const rowsIn = (values: ArrayLike<number>, width: number): number =>
    values.length > 0 && values.length % width === 0
      ? values.length / width
      : misfit("upload", `${countOf(values.length, "value")} for rows of ${width}`);

  return {
    shape: run.shape,
    resized: run.resized,
    stepAt: run.stepAt,
    memory: run.memory,
    warn: run.warn,
    notify: run.notify,
    kernels,
    allocate: (rows, width) => arena.batch(rows, width),
    sum(...terms): Batch {
      let rows = 0;
      for (const term of terms) {
        rows = Math.max(rows, term[1]?.rows ?? 0, typeof term[0] === "object" ? term[0].length : 0);
      }
      const width = terms[0]?.[1]?.width ?? misfit("sum", `no batch in the first [weight, batch] ${NO_BATCH_HINT}`);
      for (const term of terms) {
        checkTiles("sum", term[1], rows, width);
        checkPerRow("sum", term[0], rows);
      }
      const out = arena.batch(rows, width);
      kernels.sum(out, terms);
      return out;
    },
    scan(start, decay, input): Batch {
      checkTiles("scan", start, input.rows, input.width);
      checkPerRow("scan", decay, input.rows);
      const out = like(input);
      kernels.scan(out, start, decay, input);
      return out;
    },
    map(unary, x): Batch {
      const out = like(x);
      kernels.map(out, unary, x);
      return out;
    },
    zip(binary, a, b): Batch {
      if (typeof b !== "number") checkTiles("zip", b, a.rows, b.width === 1 ? 1 : a.width);
      const out = like(a);
      kernels.zip(out, binary, a, b);
      return out;
    },
    dot(a, b): Batch {
      checkTiles("dot", b, a.rows, a.width);
      const out = arena.batch(arena.live(a).rows, 1);
      kernels.dot(out, a, b);
      return out;
    },
    quantile(x, q): Batch {
      if (!(q >= 0 && q <= 1)) misfit("quantile", `q = ${q}`);
      const out = arena.batch(arena.live(x).rows, 1);
      kernels.quantile(out, x, q);
      return out;
    },
    dense(x, matrix, addend, unary = "identity"): Batch {
      checkTiles("dense", x, x.rows, matrix.inputs);
      if (addend) checkTiles("dense", addend, x.rows, matrix.outputs);
      const out = arena.batch(x.rows, matrix.outputs);
      kernels.dense(out, x, matrix, addend, unary);
      return out;
    },
    mixture(x, levels, mixture, quantity): Batch {
      checkTiles("mixture", x, x.rows, mixture.width);
      checkPerRow("mixture", levels, x.rows);
      const out = like(x);
      kernels.mixture(out, x, levels, mixture, quantity);
      return out;
    },
    slice(x, firstRow, rows): Batch {
      const inside = firstRow >= 0 && rows >= 1 && firstRow + rows <= x.rows;
      if (!inside) misfit("slice", `${countOf(rows, "row")} from row ${firstRow} of ${shapeOf(x)}`);
      return rows === x.rows ? x : arena.view(x, firstRow, rows);
    },
    stack(parts): Batch {
      if (parts.length <= 1) return parts[0] ?? misfit("stack", "no batch");
      const out = arena.batch(parts.reduce((rows, part) => rows + part.rows, 0), parts[0].width);
      let row = 0;
      for (const part of parts) {
        checkTiles("stack", part, part.rows, out.width);
        kernels.sum(kernels.view(out, row, part.rows), [[1, part]]);
        row += part.rows;
      }
      return out;
    },
    gather(x, rows): Batch {
      if (rows.length === 0) misfit("gather", "no rows");
      for (let r = 0; r < rows.length; r++) {
        if (!(rows[r] >= 0 && rows[r] < x.rows)) misfit("gather", `row ${rows[r]} of ${shapeOf(x)}`);
      }
      const out = arena.batch(rows.length, arena.live(x).width);
      kernels.gather(out, x, rows);
      return out;
    },
    upload: (values, width) => written(arena.batch(rowsIn(values, width), width), values),
    constant: (values, width) => written(kernels.allocate(rowsIn(values, width), width), values),
    read: (x) => kernels.read(arena.live(x)),
    weights: (rows) => arena.array(rows),
    perRow(values, compute): PerRow {
      if (typeof values === "number") return compute(values, 0);
      const out = arena.array(values.length);
      for (let r = 0; r < values.length; r++) out[r] = compute(values[r], r);
      return out;
    },
    iterate: (state, count, pass) => iterate(arena, state, count, pass),
  };
}
