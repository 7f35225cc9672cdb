# What the tests of the Redis protocol need beyond the rules in unit.mk.

TEST_PACKAGES += redis-server libio-socket-ssl-perl openssl
