/** Line and bar charts as standalone SVG. Observable Plot draws them into a linkedom document; both load on first use. */
import {
  type BarPanel,
  CHARACTER,
  drawBars,
  type Drawing,
  drawLegend,
  drawLines,
  legible,
  LINE,
  type LinePanel,
} from "./chart/drawings.ts";

/** Panels side by side, over one legend. */
export interface Chart {
  readonly title: string;
  /** Smaller text under the title. It wraps. */
  readonly caption?: string;
  readonly panels: readonly (LinePanel | BarPanel)[];
  /** The panels in a row. Default: all of them. */
  readonly columns?: number;
}

/** The part of the DOM that is used here, since the project's types have none. */
interface Node {
  textContent: string;
  setAttribute(name: string, value: string): void;
  append(child: Node): void;
}

const SVG = "http://www.w3.org/2000/svg";
const INK = "#222222";
const FONT = "system-ui, sans-serif";
const MARGIN = 16;

function wrap(text: string, characters: number): string[] {
  return [...legible(text).matchAll(new RegExp(`\\S.{0,${characters - 1}}(?=\\s|$)|\\S{${characters}}`, "gu"))]
    .map(([line]) => line);
}

/** The text of an SVG file. It has a white background and no script, and every label in it is plain text. */
export async function renderChart({ title, caption = "", panels, columns = panels.length }: Chart): Promise<string> {
  const [Plot, { DOMParser }] = await Promise.all([
    import("@observablehq/plot"),
    import("linkedom"),
  ]);
  const document = new DOMParser().parseFromString("<html></html>", "text/html");
  const create = (tag: string, attributes: Record<string, string | number>, parent?: Node): Node => {
    const node = document.createElementNS(SVG, tag, undefined) as unknown as Node;
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
    parent?.append(node);
    return node;
  };
  const root = create("svg", { xmlns: SVG, role: "img", "font-family": FONT, color: INK, fill: INK });
  create("title", {}, root).textContent = legible(title);
  create("rect", { width: "100%", height: "100%", fill: "#ffffff" }, root);
  const write = (text: string, x: number, y: number, size: number, weight = "normal"): void => {
    create("text", { x, y, "font-size": size, "font-weight": weight }, root).textContent = legible(text);
  };
  const place = ({ marks, options }: Drawing, x: number, y: number): void => {
    const frame = { marginTop: 8, marginRight: 22, marginBottom: 42, document: document as never };
    const node = Plot.plot({ ...frame, ...options, marks }) as unknown as Node;
    for (const [name, value] of Object.entries({ x, y, "font-size": 12 })) node.setAttribute(name, String(value));
    root.append(node);
  };

  const namesIn = (panel: LinePanel | BarPanel): string[] =>
    "series" in panel ? panel.series.map(({ name }) => name) : panel.bars.flatMap(({ group }) => group ?? []);
  const names = [...new Set(panels.flatMap(namesIn))];
  const drawings = panels.map((panel) =>
    "bars" in panel ? drawBars(Plot, panel, names) : drawLines(Plot, panel, names)
  );
  const cell = Math.max(400, ...drawings.map(({ options }) => options.width));
  const width = cell * Math.max(1, Math.min(columns, panels.length));

  let y = MARGIN;
  for (const line of wrap(title, Math.floor(width / 10))) write(line, MARGIN, (y += LINE) - 4, 16, "bold");
  for (const line of wrap(caption, Math.floor(width / CHARACTER))) write(line, MARGIN, y += 16, 12);
  for (let first = 0; first < panels.length; first += columns) {
    const row = drawings.slice(first, first + columns);
    y += panels.slice(first, first + columns).some((panel) => panel.title) ? 32 : 12;
    row.forEach((drawing, i) => {
      const [left, heading] = [MARGIN + i * cell, panels[first + i].title];
      if (heading) write(heading, left + (drawing.options.marginLeft ?? 0), y - 2, 13, "bold");
      place(drawing, left, y);
    });
    y += Math.max(...row.map(({ options }) => options.height));
  }
  if (names.length > 0) {
    const legend = drawLegend(Plot, names, panels.some((panel) => "series" in panel), width - MARGIN);
    place(legend, 2 * MARGIN, y + 8);
    y += 8 + legend.options.height;
  }
  const size = { width: width + 2 * MARGIN, height: y + MARGIN };
  for (const [name, value] of Object.entries(size)) root.setAttribute(name, String(value));
  root.setAttribute("viewBox", `0 0 ${size.width} ${size.height}`);
  return `${root}\n`;
}
