
-- Calls that must run once

-- Each process of a parallel query runs the inner side of a join, so only a call that may be
-- repeated can be PARALLEL SAFE.
ALTER FUNCTION pm_add(text, anycompatible, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_replace(text, anycompatible, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_cas(text, anycompatible, bigint, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_incr(text, bigint, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_rate_limit(text, integer, interval, integer, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_delete(text, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_delete_many(text[], regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_pop(text, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_clear(regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_purge(regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_touch(text, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_expire(text, interval, regclass) PARALLEL RESTRICTED;
ALTER FUNCTION pm_persist(text, regclass) PARALLEL RESTRICTED;
