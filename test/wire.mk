# The tests of the Redis protocol.  Its parser builds as a plain program, by the rules in unit.mk.
#
#   make unit-resp                    its unit tests alone, under ASan and UBSan
#   make examples-redis               Redis clients and frameworks against a throwaway server
#   make redis-suites                 Redis's own tests against one; ONLY=unit/multi chooses

TEST_PACKAGES += redis-server prometheus-redis-exporter libio-socket-ssl-perl openssl

WIRE_SOURCES = $(wildcard src/resp/wire/*.c)
WIRE_TEST_OBJECTS = $(call unit_objects,vector,$(WIRE_SOURCES) test/resp/unit.c)
WIRE_FUZZ_OBJECTS = $(call unit_objects,fuzz,$(WIRE_SOURCES) test/fuzz/resp.c)

$(WIRE_TEST_OBJECTS) $(WIRE_FUZZ_OBJECTS): $(wildcard src/resp/wire/*.h)
build/unit/fuzz/resp: $(WIRE_FUZZ_OBJECTS)
build/unit/vector/resp: $(WIRE_TEST_OBJECTS)
	$(UNIT_CC) $(UNIT_SANITIZE) -o $@ $^

.PHONY: unit-resp examples-redis redis-suites

unit-resp:
	@scripts/install-packages $(UNIT_PACKAGES)
	@$(UNIT_MAKE) build/unit/vector/resp
	@build/unit/vector/resp

ifndef UNIT
unit: unit-resp
endif

examples: examples-redis

examples-redis:
	@scripts/run-redis-examples

redis-suites:
	@scripts/run-redis-suites $(ONLY)
