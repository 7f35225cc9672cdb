# For the tests only: scripts/run-tests installs it in its sandbox.
EXTENSION = test_faults
MODULE_big = test_faults
OBJS = test_faults.o layout.o
DATA = test_faults--1.sql

SOURCES = ../../../src
PG_CPPFLAGS = -I$(SOURCES)
vpath %.c $(SOURCES)/store

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

$(OBJS): $(wildcard $(SOURCES)/*.h $(SOURCES)/*/*.h)
