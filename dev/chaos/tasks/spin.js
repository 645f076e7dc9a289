import { recorded } from "../recorded.js";

export default recorded(({ ms }) => {
  const until = performance.now() + ms;
  while (performance.now() < until);
});
