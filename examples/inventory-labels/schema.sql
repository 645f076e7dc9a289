create table if not exists items (
  sku text primary key,
  name text not null,
  label_job_id bigint,
  label_png bytea
);
