// Import this first. Zod tries `new Function` as it builds a schema, which the page's security policy would report.
import * as z from "zod";

z.config({ jitless: true });
