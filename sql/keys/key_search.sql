-- What to look for in the index of one task's keys, which must be built. Keys go by their hashes.
create type @schema.howdah_key_search as (
  task_id integer,
  path jsonb,
  -- A priority, and 1 for jobs in named queues or 0 for the others.
  level integer,
  lane integer,
  -- Keys are visited in a circle that begins after this one, or at random.
  after_key bigint,
  most_keys integer,
  -- These are visited too, wherever they are.
  first_keys bigint[],
  -- The keys share this many jobs evenly, unless each may give `jobs_each`.
  jobs integer,
  jobs_each integer
);
