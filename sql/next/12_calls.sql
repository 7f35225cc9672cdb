
-- Calls for the cache back ends of frameworks

-- These two may start a subtransaction, which a parallel query cannot.
CREATE FUNCTION pm_try_set(
	key text, value anycompatible, ttl interval DEFAULT NULL, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_try_set(text, anycompatible, interval, regclass)
IS 'stores an item if it can, and otherwise deletes the old one';

CREATE FUNCTION pm_try_add(
	key text, value anycompatible, ttl interval DEFAULT NULL, map regclass DEFAULT 'pm_default')
RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION pm_try_add(text, anycompatible, interval, regclass)
IS 'stores an item if the key is absent, and if it can';

CREATE FUNCTION pm_incr_existing(
	key text, delta bigint DEFAULT 1, map regclass DEFAULT 'pm_default')
RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION pm_incr_existing(text, bigint, regclass)
IS 'adds to a counter if the key is present, and returns its new value';

CREATE FUNCTION pm_get_many_as(
	keys text[], fallback anycompatible, map regclass DEFAULT 'pm_default')
RETURNS anycompatiblearray
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL SAFE;
COMMENT ON FUNCTION pm_get_many_as(text[], anycompatible, regclass)
IS 'the values of many keys as the type of the fallback, with the fallback for each miss';

CREATE FUNCTION pm_pop_as(key text, fallback anycompatible, map regclass DEFAULT 'pm_default')
RETURNS anycompatible
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION pm_pop_as(text, anycompatible, regclass)
IS 'deletes an item and returns its value as the type of the fallback, or the fallback';
