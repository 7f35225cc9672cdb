/*
 * check.h
 *		Checks for all the tests in C, and a runner that prints TAP.
 */
#ifndef PARTMAP_CHECK_H
#define PARTMAP_CHECK_H

#include <inttypes.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define LENGTH_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Processor time, so that a loop with no end fails and a busy machine does not. */
#define CPU_SECONDS_PER_TEST 300

/* A failed check ends the process.  Each test has its own. */
#define CHECK(condition) ((condition) ? (void) 0 : fail(__FILE__, __LINE__, "%s", #condition))
#define CHECK_THAT(left, relation, right)                                                          \
	do                                                                                             \
	{                                                                                              \
		uint64_t left_is = (left), right_is = (right);                                             \
                                                                                                   \
		if (!(left_is relation right_is))                                                          \
			fail(__FILE__, __LINE__, "%s %s %s, with %" PRIu64 " and %" PRIu64, #left, #relation,  \
				 #right, left_is, right_is);                                                       \
	} while (0)
#define CHECK_EQUAL(left, right) CHECK_THAT(left, ==, right)

typedef struct Test
{
	const char *name;
	void (*run)(void);
} Test;

/* clang-format off */
#define TEST(function) {#function, function}
/* clang-format on */

typedef struct Tally
{
	int run;
	int failed;
} Tally;

static inline _Noreturn __attribute__((format(printf, 3, 4))) void
fail(const char *file, int line, const char *format, ...)
{
	va_list args;

	fprintf(stderr, "# %s:%d: failed: ", file, line);
	va_start(args, format);
	vfprintf(stderr, format, args);
	va_end(args);
	fputc('\n', stderr);
	abort();
}

/* Runs a test in a process of its own, and then "after", if there is one. */
static inline void
run_test(Tally *tally, const char *group, const Test *test, void (*after)(void))
{
	int status;
	pid_t child;

	fflush(stdout);
	child = fork();
	CHECK(child >= 0);
	if (child == 0)
	{
		setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS_PER_TEST, CPU_SECONDS_PER_TEST});
		setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
		test->run();
		if (after != NULL)
			after();
		_exit(EXIT_SUCCESS);
	}
	CHECK(waitpid(child, &status, 0) == child);
	tally->failed += status != 0;
	printf("%s %d - %s: %s\n", status == 0 ? "ok" : "not ok", ++tally->run, group, test->name);
}

/* Prints the plan and the totals, and returns the program's exit status. */
static inline int
finish_tests(Tally tally)
{
	printf("1..%d\n%d passed, %d failed\n", tally.run, tally.run - tally.failed, tally.failed);
	return tally.run > 0 && tally.failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

#endif
