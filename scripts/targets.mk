# Targets that install what they need and use a private copy of PostgreSQL: see docs/contributing.md.

export PG_CONFIG EXTRA_CFLAGS

# Debian packages that the tests need.  Other fragments add theirs.
TEST_PACKAGES += gcc libc6-dev libxxhash-dev postgresql-@PG@-plproxy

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
