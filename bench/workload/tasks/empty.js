import { recordStart } from "../recorder.js";

export default function empty({ n }) {
  recordStart(n);
}
