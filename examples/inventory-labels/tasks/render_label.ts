import { defineTask, NonRetryableError } from "howdah";
import QRCode from "qrcode";
import { z } from "zod";

/** Two inches at 600 dpi. */
const LABEL_PIXELS = 1_200;

export default defineTask("render_label", {
  input: z.object({ sku: z.string() }),
  maxAttempts: 5,
  timeout: "30s",
  async run({ sku }, { completeInTransaction }) {
    // This keeps a core busy, which in the web service would hold up every other request.
    const png = await QRCode.toBuffer(sku, { errorCorrectionLevel: "H", width: LABEL_PIXELS });

    await completeInTransaction(async (client) => {
      const saved = await client.query("update items set label_png = $2 where sku = $1", [
        sku,
        png,
      ]);
      if (saved.rowCount === 0) throw new NonRetryableError(`There is no item ${sku}.`);
    });
  },
});
