# The real programs that the tests of pooling and monitoring run.

TEST_PACKAGES += pgbouncer prometheus-sql-exporter
