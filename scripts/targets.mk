# Targets that install what they need and use a private copy of PostgreSQL: see docs/contributing.md.

export PG_CONFIG EXTRA_CFLAGS

# Debian packages that the tests need, among them the real programs that they compare with or run
# through.  test/unit.mk adds its compilers.
TEST_PACKAGES += gcc libc6-dev libxxhash-dev libfaketime spin
TEST_PACKAGES += pgbouncer postgresql-@PG@-pgaudit postgresql-@PG@-plproxy prometheus-sql-exporter xxhash

# "make models MODELS=test/models/read.pml" checks one model.
MODELS = $(sort $(wildcard test/models/*.pml))

# The targets of "make test" that need no server.
STANDALONE_TESTS += unit models

.PHONY: demo psql test test-server test-standalone test-packages unit models lint format examples deb dist distcheck

demo:
	@scripts/demo

psql:
	@scripts/sandbox

test: test-packages
ifdef ONLY
	@scripts/run-tests $(ONLY)
else
	@$(MAKE) --no-print-directory --keep-going --jobs=2 test-server test-standalone
endif

test-server:
	@scripts/run-tests

# These run beside the server tests, so their output waits until they end.
test-standalone:
	@mkdir -p build
	@MAKEFLAGS= $(MAKE) --no-print-directory $(STANDALONE_TESTS) >build/standalone.log 2>&1; \
		status=$$?; cat build/standalone.log; exit $$status

test-packages:
	@scripts/install-packages $(sort $(TEST_PACKAGES))

models:
	@scripts/install-packages gcc libc6-dev spin
	@test/models/run $(MODELS)

lint:
	@scripts/lint

format:
	@scripts/lint reformat

examples:
	@scripts/run-examples

deb:
	@packaging/make-deb

dist:
	@packaging/make-dist

distcheck: deb dist
	@packaging/check
