/** The file that a worker's second thread runs. */
import { parentPort, workerData } from "node:worker_threads";
import { consume } from "./consumer.ts";

await consume(parentPort!, workerData);
