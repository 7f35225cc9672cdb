# The benchmark: see docs/performance.md.  Variables given to make reach it through the environment.

.PHONY: bench bench-publish bench-libraries redmine

bench:
	@bench/run

bench-publish:
	@bench/publish.pl build/bench

redmine:
	@bench/redmine/run

# For bench/run alone, which names the folder $(BENCH_LIBDIR): the extension's objects linked with the
# timed loops, and the baseline.
BENCH_OBJS = $(patsubst %.c,%.o,$(wildcard bench/module/*.c))

$(BENCH_OBJS) bench/baselines/dynahash.o: $(wildcard bench/*.h bench/module/*.h src/*.h src/*/*.h src/*/*/*.h)

bench-libraries: $(OBJS) $(BENCH_OBJS) bench/baselines/dynahash.o
	$(CC) $(CFLAGS) -shared -o $(BENCH_LIBDIR)/partmap_bench.so $(OBJS) $(BENCH_OBJS) $(LDFLAGS) $(LDFLAGS_SL) $(SHLIB_LINK) -lm
	$(CC) $(CFLAGS) -shared -o $(BENCH_LIBDIR)/dynahash.so bench/baselines/dynahash.o $(LDFLAGS) $(LDFLAGS_SL)
