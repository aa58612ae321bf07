import { sizeOf } from "../../core/limits.ts";
import type { Layout, Writer } from "../output/writer.ts";
import { encodePng } from "../png.ts";
import { shareOf, ticksOf } from "./axis.ts";
import { Canvas, type Colour } from "./canvas.ts";
import { GLYPHS } from "./font.ts";
import { histogram, type Marks, scatter, SIDE } from "./marks.ts";

/** Samples are independent, so this many show where the rest will fall. They alone are kept, to fit the axes. */
const FITTED_SAMPLES = 65536;
const MARGIN = { top: 48, right: 48, bottom: 68 };
const LONGEST_NAME = 28;
const INK: Colour = [52, 58, 68];
const FRAME: Colour = [140, 146, 156];
const GRID: Colour = [232, 235, 240];

/** Draws vectors: a scatter plot of the first two coordinates, or a histogram if there is only one. */
export function chartWriter({ samples, shape, names }: Layout): Writer {
  const size = sizeOf(shape);
  const kept = Math.min(samples, FITTED_SAMPLES);
  const [firstX, firstY] = [new Float64Array(kept), new Float64Array(kept)];
  let marks: Marks | undefined;
  let outside = 0;

  function fit(): Marks {
    const fitted = size === 1 ? histogram(firstX, samples) : scatter(firstX, firstY, samples);
    firstX.forEach((x, index) => outside += fitted.add(x, firstY[index]) ? 0 : 1);
    return fitted;
  }

  return {
    write(rows, first) {
      for (let at = 0, index = first; at < rows.length; at += size, index++) {
        const y = size === 1 ? 0 : rows[at + 1];
        if (index < kept) [firstX[index], firstY[index]] = [rows[at], y];
        else if (!(marks ??= fit()).add(rows[at], y)) outside++;
      }
      return new Uint8Array(0);
    },
    end() {
      marks ??= fit();
      const caption = `${samples} sample${samples === 1 ? "" : "s"}${outside ? `, ${outside} outside` : ""}`;
      const titles = { x: axisTitle(names, 0), y: size === 1 ? "count" : axisTitle(names, 1), caption };
      return encodePng(drawChart(marks, titles, size === 1 ? 1 : 0));
    },
  };
}

/** A coordinate's name in the letters that the font has, or else its number. */
function axisTitle(names: Layout["names"], index: number): string {
  const name = names?.[index].normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().slice(0, LONGEST_NAME);
  return name && [...name].every((character) => character in GLYPHS) ? name : `x${index}`;
}

function drawChart(marks: Marks, titles: { x: string; y: string; caption: string }, finestY: number): Canvas {
  const [xAxis, yAxis] = marks.axes();
  const yTicks = ticksOf(yAxis, finestY);
  const left = 28 + 10 * Math.max(3, ...yTicks.map(({ label }) => label.length));
  const { top } = MARGIN;
  const bottom = top + marks.height;
  const canvas = new Canvas(left + SIDE + MARGIN.right, bottom + MARGIN.bottom);
  for (const { value, label } of ticksOf(xAxis)) {
    const x = left + Math.floor(shareOf(xAxis, value) * SIDE);
    canvas.fill(x, top, 1, marks.height, GRID);
    canvas.fill(x, bottom, 1, 6, FRAME);
    canvas.text(label, x, bottom + 19, 0.5, INK);
  }
  for (const { value, label } of yTicks) {
    const y = top + Math.floor((1 - shareOf(yAxis, value)) * marks.height);
    canvas.fill(left, y, SIDE, 1, GRID);
    canvas.fill(left - 6, y, 6, 1, FRAME);
    canvas.text(label, left - 13, y, 1, INK);
  }
  marks.draw(canvas, left, top);
  canvas.fill(left - 1, top, 1, marks.height + 1, FRAME);
  canvas.fill(left, bottom, SIDE, 1, FRAME);
  canvas.text(titles.x, left + SIDE / 2, bottom + 46, 0.5, INK);
  canvas.text(titles.y, left - 20, top - 22, 0, INK);
  canvas.text(titles.caption, left + SIDE, top - 22, 1, FRAME);
  return canvas;
}
