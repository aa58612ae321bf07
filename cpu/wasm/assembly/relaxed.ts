/** Exported by the relaxed build alone, so that a host can tell the builds apart without running one. */
export const relaxedSimd: i32 = 1;
