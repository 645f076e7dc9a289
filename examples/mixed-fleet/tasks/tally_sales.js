// It goes by the tick and not the clock, so a tick that is filled in late counts the right minute.
export default async function tallySales({ _cron }, { query }) {
  await query(
    `insert into sales_by_minute (minute, cents)
     select $1::timestamptz - interval '1 minute', coalesce(sum(cents), 0) from orders
     where placed_at >= $1::timestamptz - interval '1 minute' and placed_at < $1
     on conflict (minute) do update set cents = excluded.cents`,
    [_cron.ts],
  );
}
