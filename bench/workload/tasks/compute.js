import { compute } from "../compute.js";
import { recordStart } from "../recorder.js";

export default function computeTask({ n, rounds }) {
  recordStart(n);
  compute(rounds);
}
