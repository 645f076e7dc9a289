create function @schema.howdah_is_forbidden(gates @schema.howdah_gates, flags jsonb) returns boolean
language sql immutable as $body$
  select (flags ?| gates.forbidden_flags) is true
$body$;
