-- Puts dead letters back in the queue under their own ids, with all their attempts. One whose key a
-- newer job has taken goes back without it. One whose id another job has or will get, as after a
-- truncate, gets a new id. Returns how many did.
create function @schema.howdah_requeue(letter_ids bigint[]) returns integer
language plpgsql as $body$
declare
  letter @schema.howdah_dead_letters;
  requeued integer := 0;
  is_keyed boolean;
  ids constant regclass := pg_get_serial_sequence(pg_typeof(null::@schema._private_jobs)::text, 'id');
begin
  for letter in
    with taken as (delete from @schema.howdah_dead_letters where id = any (letter_ids) returning *)
    select * from taken order by id
  loop
    -- A cleanup may have deleted the names.
    insert into @schema._private_tasks (identifier) select letter.task_identifier
    where not exists (select from @schema._private_tasks where identifier = letter.task_identifier)
    on conflict do nothing;
    insert into @schema._private_job_queues (queue_name) select letter.queue_name
    where letter.queue_name is not null
      and not exists (select from @schema._private_job_queues where queue_name = letter.queue_name)
    on conflict do nothing;

    if has_sequence_privilege(ids, 'usage') then
      if letter.id > coalesce(pg_sequence_last_value(ids), 0)
        or exists (select from @schema._private_jobs where id = letter.id)
      then
        letter.id := nextval(ids);
      end if;
    end if;

    foreach is_keyed in array array[true, false] loop
      insert into @schema._private_jobs (
        id, task_id, job_queue_id, payload, priority, max_attempts, last_error, created_at,
        updated_at, key, revision, flags
      ) overriding system value
      values (
        letter.id, (select id from @schema._private_tasks where identifier = letter.task_identifier),
        (select id from @schema._private_job_queues where queue_name = letter.queue_name),
        letter.payload, letter.priority, letter.max_attempts, letter.last_error, letter.created_at,
        letter.created_at, case when is_keyed then letter.key end, letter.revision, letter.flags
      )
      on conflict (key) do nothing;
      exit when found;
    end loop;
    requeued := requeued + 1;
  end loop;

  if requeued > 0 then
    perform @schema.howdah_announce_jobs(requeued);
  end if;
  return requeued;
end
$body$;
