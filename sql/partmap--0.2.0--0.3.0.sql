\echo Use "ALTER EXTENSION partmap UPDATE TO '0.3.0'" to load this file. \quit

-- Rate limits

CREATE FUNCTION pm_rate_refund(
	key text, max_count integer, per interval, cost integer DEFAULT 1,
	map regclass DEFAULT 'pm_default')
RETURNS integer
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION pm_rate_refund(text, integer, interval, integer, regclass)
IS 'gives back what pm_rate_limit charged, and returns what remains';
