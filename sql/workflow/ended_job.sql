-- A workflow or a child that howdah_archive has just deleted.
create type @schema.howdah_ended_job as (
  id bigint,
  is_workflow boolean,
  is_child boolean,
  is_in_history boolean,
  content_hash text,
  result json,
  error text
);
