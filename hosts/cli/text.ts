/** Text for a terminal. Messages quote users' files, whose control characters must not reach it. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n]/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** Rows of cells as aligned columns. */
export function columns(rows: readonly (readonly string[])[], indent = ""): string {
  const widthOf = (at: number): number => Math.max(...rows.map((row) => row[at]?.length ?? 0));
  const line = (row: readonly string[]): string => row.map((cell, at) => cell.padEnd(widthOf(at))).join("  ");
  return printable(rows.map((row) => indent + line(row).trimEnd()).join("\n"));
}

/** A duration, to a precision that suits its length. */
export function formatSeconds(seconds: number): string {
  if (seconds < 60) return `${seconds.toFixed(seconds < 1 ? 2 : seconds < 10 ? 1 : 0)} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60
    ? `${minutes} min ${Math.floor(seconds % 60)} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** A value as `--json` prints it. JSON has no Infinity, and null would read as a missing level, so it is a string. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, (_, entry) => entry === Infinity ? "Infinity" : entry);
}
