/** Keeps the operator's files and servers out of what a client is told. */

/** URLs, and paths that start from a root, a drive, a home or a dot. */
const PATHS = /(?<![\w)\]])(?:[a-z][\w+.-]{1,15}:\/\/|[a-z]:[\\/]|(?:~|\.{1,2})?[\\/](?=[\w.]))[^\s"']*/gi;

/** The texts in a spec that could be files or addresses. Bulk numbers are skipped without a look at each. */
function placesIn(value: unknown): string[] {
  if (value instanceof URL) return [value.href, value.pathname];
  if (typeof value === "string") return /[/\\]|\.[a-z]/i.test(value) && value.length > 2 ? [value] : [];
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return [];
  return Array.isArray(value) && typeof value[0] === "number" ? [] : Object.values(value).flatMap(placesIn);
}

/** Makes a message fit for a client: its first line, with no path, and with nothing that `specs` name. */
export function createRedactor(specs: readonly object[]): (message: string) => string {
  const places = placesIn(specs).sort((a, b) => b.length - a.length);
  return (message) =>
    places.reduce((text, place) => text.replaceAll(place, "[hidden]"), message.split("\n")[0].slice(0, 2000))
      .replace(PATHS, "[hidden]");
}
