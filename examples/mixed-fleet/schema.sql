create table orders (
  id integer primary key generated always as identity,
  cents integer not null check (cents > 0),
  placed_at timestamptz not null default now()
);

create table receipts (
  order_id integer primary key references orders on delete cascade,
  body text not null,
  written_by text not null
);

create table sales_by_minute (
  minute timestamptz primary key,
  cents bigint not null
);

create function add_receipt_job() returns trigger language plpgsql as $$
begin
  perform graphile_worker.add_job('write_receipt', json_build_object('orderId', new.id));
  return null;
end
$$;

create trigger add_receipt_job after insert on orders
for each row execute function add_receipt_job();
