# Targets that install what they need and use a private copy of PostgreSQL: see docs/contributing.md.

export PG_CONFIG EXTRA_CFLAGS

# Debian packages that the tests need, among them the real programs that they compare with or run
# through.  test/unit.mk adds its compilers.
TEST_PACKAGES += gcc libc6-dev libxxhash-dev libfaketime spin
TEST_PACKAGES += pgbouncer postgresql-@PG@-plproxy prometheus-sql-exporter xxhash

# "make models MODELS=test/models/read.pml" checks one model.
MODELS = $(sort $(wildcard test/models/*.pml))

.PHONY: demo psql test test-packages unit models lint format examples deb dist distcheck

demo:
	@scripts/demo

psql:
	@scripts/sandbox

test: test-packages
ifndef ONLY
	@$(MAKE) --no-print-directory unit models
endif
	@scripts/run-tests $(ONLY)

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
