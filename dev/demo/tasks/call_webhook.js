import { recorded } from "../recorded.js";

export default recorded("I/O", async ({ url, event, customer }) => {
  const response = await fetch(url, { method: "POST", body: JSON.stringify({ event, customer }) });
  if (!response.ok) throw new Error(`The webhook answered ${response.status}`);
});
