export { remote, type RemoteOptions } from "../score/remote.ts";
