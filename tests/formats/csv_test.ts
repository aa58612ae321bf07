import * as fc from "fast-check";
import { InputError } from "../../core/errors.ts";
import { decodeCsv, findColumn } from "../../formats/csv.ts";
import { decodeArray } from "../../formats/table.ts";
import { assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { assertRefused, inEveryEncoding, latin1, npyFile, utf8 } from "./builders.ts";

function read(file: string | Uint8Array) {
  const { columns, width, data } = decodeCsv(typeof file === "string" ? utf8(file) : file, "t.csv");
  return { columns, width, data: [...data] };
}

const VALUES = [1.5, -2, 1234.25, 1];

Deno.test("a table with a header reads the same however it was saved", () => {
  const files = [
    "a,b\n1.5,-2\n1234.25,1\n",
    "a,b\r\n1.5,-2\r1234.25,1",
    "a,b\r\r\n1.5,-2\r\r\n1234.25,1\r\r\n\x1a",
    "a;b\n1,5;-2\n1234,25;1\n",
    "a;b\n1,5;\u22122\n1.234,25;TRUE\n",
    "a;b\n1,5;-2\n1\u202f234,25;1\n",
    "a;b\n1.5;-2\n1'234.25;1\n",
    "sep=;\na;b\n1,5;-2\n1234,25;1\n",
    "a\tb\n1,5\t-2\n1234,25\t1\n",
    "a|b\n1.5|-2\n1234.25|1\n",
    '"a","b"\n"1.5","-2"\n"1,234.25","True"\n',
    'a,b\n"1,5",-2\n"1234,25",1\n',
    ' a , "b"\n 1.5 , "-2"\n1234.25 , +1.\n',
    "a,b,\n1.5,-2,\n,,\n\n1234.25,1,\n,,\n",
    "Results; run 3\na,b\n1.5,-2\n1234.25,1\n",
    "Results, final\n\na,b\n1.5,-2\n1234.25,1\n",
    "Results,\n2024,\na,b\n1.5,-2\n1234.25,1\n",
    ",,\n,Title,\n,a,b\n,1.5,-2\n,1234.25,1\n",
    "# a b\n1.5e+00 -2.0e+00\n1.23425D+03 1.0e+00\n",
    `${"# note\n".repeat(300)}# a,b\n1.5,-2\n#7,7\n1234.25,1\n`,
    "   a   b\n  1.5  -2\n 1234.25 \t 1 \n",
    ",a,b\n7,1.5,-2\n3,1234.25,1\n",
    ",Unnamed: 0,a,b\n0,0,1.5,-2\n1,1,1234.25,1\n",
    '"","a","b"\n"Mazda",1.5,-2\n"Fiat",1234.25,1\n',
    '"a" "b"\n"1" 1.5 -2\n"2" 1234.25 1\n',
  ];
  for (const file of files) {
    for (const bytes of inEveryEncoding(file)) {
      assertEquals(read(bytes), { columns: ["a", "b"], width: 2, data: VALUES }, JSON.stringify(file));
    }
  }
});

Deno.test("no row is taken for a header, and no two numbers for one", () => {
  const files = ["1.5,-2\n1234.25,1", "Means\n1.5,-2\n1234.25,1", "1,5;-2\n1234,25;1", "1,5 -2\n1234,25 1"];
  for (const file of files) assertEquals(read(file), { columns: undefined, width: 2, data: VALUES }, file);
  for (const delimiter of [",", ";", "\t", " "]) {
    assertEquals(read(`100${delimiter}200\n3${delimiter}400`).data, [100, 200, 3, 400], delimiter);
  }
  assertEquals(read("0,1\n2,3").data, [0, 1, 2, 3]);
  assertEquals(read("my value\n1.5\n2"), { columns: ["my value"], width: 1, data: [1.5, 2] });
  assertEquals(read(",0,1\n0,0.5,1.5"), { columns: ["0", "1"], width: 2, data: [0.5, 1.5] });
  assertEquals(read('Na,"two\nlines",y,2020\n1,2,3,4').columns, ["Na", "two\nlines", "y", "2020"]);
});

Deno.test("a number with two readings follows the rest of the file", () => {
  assertEquals(read("1.234,5\n2.345,6").data, [1.234, 5, 2.345, 6]);
  assertEquals(read("1,234;5\n2,345;6").data, [1.234, 5, 2.345, 6]);
  assertEquals(read("1.234;0.5").data, [1.234, 0.5]);
  assertEquals(read("1.001;2.345,5").data, [1001, 2345.5]);
  assertEquals(read('"1,001","2,345,678"').data, [1001, 2345678]);
});

Deno.test("an ambiguous or broken table is refused with its line and cause", () => {
  const cases = [
    ["a;b\n1.234;5", "line 2", '"1.234"', "ambiguous"],
    ["a\tb\n1,234\t5", "line 2", "ambiguous"],
    ["a;b\n1.234;0,5", "line 2", "ambiguous"],
    ["a;b\n0.5;1\n0,5;1", "line 2", "line 3", "one decimal mark"],
    ["x\n1,5\n2,25", "line 2", "ambiguous"],
    ["x\n1,234.5\n2,250.5", "line 2", "ambiguous"],
    ["x\n1 234\n2 250", "line 2", "ambiguous"],
    ["0,1,2\n0.5,1.5,2.5", "line 1", "pandas"],
    ["a,b\nm,kg\n1,2", "lines 1 and 2"],
    ["a,b,c\n,m,kg\n1,2,3", "lines 1 and 2"],
    ["a,b\noops\n1,2", "lines 1 and 2"],
    [",a\n0.5,1", "column 1 has no name"],
    ["a,b\n1,2\n\n,4", 'line 4, column "a"', "empty"],
    ['"a\nz",b\n1,2\n3,NaN', 'line 4, column "b"', '"NaN"'],
    ["a,b\n1,1e999", "not a finite number"],
    ["a,b\n1,0x10", "not a finite number"],
    ["1.5,abc\n2,3", "line 1, column 2", "mistyped"],
    ["y,2019,2020\n1,2,3", '"y"', "ambiguous", "x2019"],
    ["id,2019,2020,y\n1,2,3,4", '"id"', "ambiguous"],
    ["a,b,400.5\n1,2,3", "ambiguous"],
    ["a,b\n1,2\n#WERT!,3", "line 3", "#WERT!"],
    ["a,b\n1,2\n####,3", "line 3", "####"],
    ["a,b\n1,2\n3", "line 3", "cut off"],
    ["a,b\n1,5,2,5", "line 2 has 4 cells"],
    ['a,b\n1,"2\n3,4', "line 2", "quote"],
    ["a,b\n", "no rows"],
    ["[[1, 2], [3, 4]]", "JSON"],
    [`a,b\n${"1,2\n".repeat(500)}1,x`, 'line 502, column "b"'],
  ];
  for (const [file, ...causes] of cases) assertRefused(decodeCsv, file, ...causes);
});

Deno.test("any table of numbers survives any dialect", async () => {
  const number = fc.oneof(fc.integer({ min: 2, max: 999 }), fc.double({ noNaN: true, noDefaultInfinity: true }));
  const table = fc.integer({ min: 2, max: 5 }).chain((width) =>
    fc.array(fc.array(number, { minLength: width, maxLength: width }), { minLength: 1, maxLength: 6 })
  );
  const dialect = fc.constantFrom([",", "."], [";", ","], ["\t", "."], [" ", "."], ["|", "."]);
  await fc.assert(
    fc.property(table, dialect, fc.boolean(), fc.constantFrom("", '"'), (rows, [delimiter, mark], header, quote) => {
      const names = header ? rows[0].map((_, column) => `c${column}`) : undefined;
      const cells = [...names ? [names] : [], ...rows.map((row) => row.map((x) => String(x).replace(".", mark)))];
      const file = cells.map((row) => row.map((cell) => quote + cell + quote).join(delimiter)).join("\r\n");
      assertEquals(read(file), { columns: names, width: rows[0].length, data: rows.flat().map((x) => Number(`${x}`)) });
    }),
    { seed: 1, numRuns: 1000 },
  );
});

Deno.test("a column is found in any letter case and code page, or the nearest is named", () => {
  const table = decodeCsv(latin1("Gr\xf6\xdfe;Preis \x80;\xe2\xee\xe7\xf0\xe0\xf1\xf2;y;Y\n1;2;3;4;5"), "t.csv");
  assertEquals([" GRÖSSE ", "preis €", "Возраст", "Y", 3].map((c) => findColumn(table, c, "t.csv")), [0, 1, 2, 4, 3]);
  assertThrows(() => findColumn(table, "preiss", "t.csv"), InputError, 'nearest is "Preis €". The columns are "Größe"');
  for (const bad of [5, -1, 0.5]) assertThrows(() => findColumn(table, bad, "t.csv"), InputError, "from 0 to 4");
  assertThrows(() => findColumn(decodeCsv(utf8("a,a\n1,2"), "t"), "a", "t"), InputError, "share that name");
  assertThrows(() => findColumn(decodeCsv(utf8("1,2"), "t"), "a", "t"), InputError, "no header");
});

Deno.test("an array's reader is chosen by its extension in any letter case", async () => {
  for (const name of ["m.CSV", "a.b/m.Tsv", "m.txt"]) {
    assertEquals(await decodeArray(utf8("1,2,3\n4,5,6"), name), {
      data: Float64Array.of(1, 2, 3, 4, 5, 6),
      shape: [2, 3],
    });
  }
  assertEquals((await decodeArray(npyFile("'|u1'", "(1,)", Uint8Array.of(7)), "m.NPY")).data, Float32Array.of(7));
  await assertRejects(() => decodeArray(utf8("1"), "m.xlsx"), InputError, ".npy, .npz, .safetensors, .csv");
});

Deno.test("columns that are not asked for may hold text or nothing", () => {
  const bytes = new TextEncoder().encode('id,x,note,y\nA1,1.5,"late, ill",0\nB2,2.5,,1\n');
  const table = decodeCsv(bytes, "a.csv", { response: "Y", columns: ["x"] });
  const cells = (column: string) =>
    [0, 1].map((row) => table.data[row * table.width + findColumn(table, column, "a.csv")]);
  assertEquals([cells("x"), cells("y")], [[1.5, 2.5], [0, 1]]);
});

Deno.test("a header of numbers is known by a name that the caller expects, and by nothing less", () => {
  const select = (file: string, response: string | number, columns?: (string | number)[]) => {
    const table = decodeCsv(utf8(file), "t.csv", { response, columns });
    return [table.columns?.join(), [...table.data]];
  };
  for (const above of ["", "Yields\n", "Exported,2024-05-01\n", "# note\n", "y\n"]) {
    assertEquals(select(`${above}y,2019,2020\n1,2,3`, "Y"), ["y,2019,2020", [1, 2, 3]], above);
  }
  assertEquals(select("id,2019,2020,y\n1,2,3,4", "y"), ["id,2019,2020,y", [1, 2, 3, 4]]);
  assertEquals(select("id,400.5,401,y\nA,2,3,4", 3, ["400.5"]), ["id,400.5,401,y", [0, 2, 0, 4]]);
  assertEquals(select("2019,2020\n2020,2\n3,4", "2020"), ["2019,2020", [2020, 2, 3, 4]]);
  assertEquals(select("a,b,y\nu,v,1\nu,v,2.5", "y", []), ["a,b,y", [0, 0, 1, 0, 0, 2.5]]);
  assertEquals(select("A,1,2\nB,3,4", 1, [2]), [undefined, [0, 1, 2, 0, 3, 4]]);
  for (const response of [0, "y", "1"]) {
    assertThrows(() => select("1,2O,3\n4,5,6", response), InputError, "ambiguous");
  }
  assertThrows(() => select("y,2019,2020\n1,2,3", 1, [2]), InputError, "ambiguous");
  assertThrows(() => select("1,2\n2020,3\n4,5", "2020"), InputError, "no header");
});

Deno.test("a first row of words is data if it is like the rows below, and either reading is reported", () => {
  const first = (file: string, response: number) => {
    const { columns, rows, notes } = decodeCsv(utf8(file), "t.csv", { response });
    return [columns?.[0], rows, notes.join().replace('In "t.csv", ', "")];
  };
  const asData = "there is no header, so line 1 was read as data.";
  assertEquals(first("e,k,z,7,30\nf,l,y,8,2\ng,m,x,9,1.5", 4), [undefined, 3, asData]);
  assertEquals(first("m;yes\nf;no\nm;no", 1), [undefined, 3, asData]);
  assertEquals(first("sex;ill\nf;no\nm;no", 1), ["sex", 2, "line 1 was read as the header, not as data."]);
  assertEquals(first("land,code,unit,2019,2020\nPeru,PE,t,3,4", 4), [
    "land",
    1,
    "line 1 was read as the header, not as data.",
  ]);
  assertEquals(first("id,sex,town,y\na,f,Rome,1\nb,m,Oslo,2\nc,m,Oslo,2.5", 3), ["id", 3, ""]);
});

Deno.test("an array refuses a row that is labelled as a total", () => {
  assertRefused(decodeCsv, ",a,b\nx,1,2\ny,3,4\nTotal,4,6", "line 4", '"Total"');
});
