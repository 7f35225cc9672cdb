
-- The Redis protocol

CREATE FUNCTION pm_resp_start()
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE;
COMMENT ON FUNCTION pm_resp_start() IS 'starts serving the Redis protocol, and returns once it listens';

CREATE FUNCTION pm_resp_stop()
RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c VOLATILE;
COMMENT ON FUNCTION pm_resp_stop() IS 'stops serving the Redis protocol, and closes its connections';

REVOKE EXECUTE ON FUNCTION pm_resp_start(), pm_resp_stop() FROM PUBLIC;
