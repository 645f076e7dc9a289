import { recorded } from "../recorded.js";

export default recorded((_payload, { job }) => {
  if (job.attempts === 1) throw new Error("The first attempt fails on purpose");
});
