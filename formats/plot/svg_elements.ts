/** SVG as text. Attributes are always our own; whatever a user wrote goes through `text`. */
type Attributes = Readonly<Record<string, string | number | undefined>>;

/** A generous mean width of a character at 12 px: there is no browser here to measure text. */
export const CHARACTER = 7;
/** The height of a line of text. */
export const LINE = 20;

/** Text without control characters or half surrogate pairs, which XML has no way to write, and cut to a length. */
export function legible(words: string, most = Infinity): string {
  const characters = [...words.replace(/\p{C}/gu, "?")];
  return characters.length > most ? `${characters.slice(0, most - 3).join("")}...` : characters.join("");
}

/** An element. Numbers are rounded to hundredths. */
export function element(tag: string, attributes: Attributes, children: readonly string[] = []): string {
  const written = Object.entries(attributes).filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}="${typeof value === "number" ? Number(value.toFixed(2)) : value}"`);
  return `<${tag}${written.join("")}${children.length > 0 ? `>${children.join("")}</${tag}>` : "/>"}`;
}

/** An element that holds plain text. */
export function text(words: string, attributes: Attributes, tag = "text"): string {
  return element(tag, attributes, [legible(words).replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`)]);
}
