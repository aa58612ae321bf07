// Draws docs/figures/tuned.svg: digits from the same noise at 4 evaluations, stock and tuned, beside the fine solution.
//
//   deno run -A scripts/tuning_figure.ts
import { writeFileSync } from "node:fs";
import { testNoiseOf } from "../bench/tuning/measure.ts";
import { element, text } from "../formats/plot/svg_elements.ts";
import { encodePng } from "../formats/png.ts";
import { digits } from "../hosts/digits.ts";
import { pipeline } from "../mod.ts";

const [SHOWN, SIDE, ZOOM, LABELS] = [10, 8, 7, 215];
/** The difference from the fine solution that is drawn fully red. */
const FULL_ERROR = 0.3;

/** The first samples side by side, a white pixel apart, as an image at some height. */
function strip(values: ArrayLike<number>, colourOf: (value: number, at: number) => number[], y: number): string {
  const width = SHOWN * (SIDE + 1);
  const data = new Uint8ClampedArray(3 * width * SIDE).fill(255);
  for (let at = 0; at < SHOWN * SIDE * SIDE; at++) {
    const [sample, row, column] = [Math.floor(at / SIDE ** 2), Math.floor(at / SIDE) % SIDE, at % SIDE];
    data.set(colourOf(values[at], at), 3 * (row * width + sample * (SIDE + 1) + column));
  }
  const png = encodePng({ width, height: SIDE, channels: 3, data: new Uint8Array(data) });
  const href = `data:image/png;base64,${btoa(String.fromCharCode(...png))}`;
  return element("image", {
    x: LABELS,
    y,
    width: width * ZOOM,
    height: SIDE * ZOOM,
    href,
    style: "image-rendering:pixelated",
  });
}

const conditioning = { label: { cycle: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9] } };
const test = await testNoiseOf(pipeline({ score: digits(), conditioning }), 250, 30);
const [stock, tuned] = [await test.measure(await test.stock(4)), await test.measure(await test.tuned(4))];

const grey = (value: number): number[] => Array(3).fill(127.5 * (value + 1));
const red = (value: number, at: number): number[] => {
  const share = Math.abs(value - test.fine[at]) / FULL_ERROR;
  return [245 - 40 * share, 245 * (1 - share), 245 * (1 - share)];
};
const rows = [
  ["Best stock, 4 evaluations", stock.name, stock.data, grey],
  ["Tuned, 4 evaluations", "halfstep tune", tuned.data, grey],
  ["Fine solution", "513 evaluations", test.fine, grey],
  ["Error of stock", `median ${stock.error.toPrecision(2)}`, stock.data, red],
  ["Error of tuned", `median ${tuned.error.toPrecision(2)}`, tuned.data, red],
] as const;
const pitch = (SIDE + 1) * ZOOM;
const marks = rows.flatMap(([title, note, values, colourOf], i) => {
  const y = 10 + i * pitch + (colourOf === red ? 10 : 0);
  return [
    text(title, { x: 10, y: y + 25 }),
    text(note, { x: 10, y: y + 44, fill: "#666" }),
    strip(values, colourOf, y),
  ];
});
const [width, height] = [LABELS + SHOWN * pitch + 4, rows.length * pitch + 24];
const frame = { xmlns: "http://www.w3.org/2000/svg", width, height, viewBox: `0 0 ${width} ${height}` };
const svg = element("svg", { ...frame, "font-family": "system-ui, sans-serif", "font-size": 14 }, [
  element("rect", { width, height, fill: "#fff" }),
  ...marks,
]);
writeFileSync(new URL("../docs/figures/tuned.svg", import.meta.url), `${svg}\n`);
