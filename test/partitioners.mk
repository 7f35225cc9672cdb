# The tests of partitioners compare XXH64 with xxhsum.
TEST_PACKAGES += xxhash
