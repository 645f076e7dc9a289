export default async function writeReceipt({ orderId }, { job, query }) {
  // A job can run twice. The first receipt stands.
  await query(
    `insert into receipts (order_id, body, written_by)
     select id, format('Order %s: $%s', id, round(cents / 100.0, 2)), $2 from orders where id = $1
     on conflict do nothing`,
    [orderId, job.locked_by],
  );
}
