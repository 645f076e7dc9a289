import { recorded } from "../recorded.js";

export default recorded(() => undefined);
