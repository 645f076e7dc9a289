-- A role for the autoscaler, which can count the queue and read nothing in it.
-- Run this once Howdah has installed its schema, then give the role a password.
create role howdah_scaler login;
alter role howdah_scaler set statement_timeout = '5s';
grant usage on schema graphile_worker to howdah_scaler;
grant execute on function graphile_worker.howdah_queue_depth(text[], integer) to howdah_scaler;
