# Exhaustive checks of the protocols' models.  "make models MODELS=test/models/read.pml" runs one.

MODELS = $(sort $(wildcard test/models/*.pml))
TEST_PACKAGES += spin

models:
	@scripts/install-packages gcc libc6-dev spin
	@test/models/run $(MODELS)
