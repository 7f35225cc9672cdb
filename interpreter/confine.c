/*
 * confine.c
 *		Gives up all that a process can do but compute, and talk to its worker.
 *
 * The process runs as the server's user, so only this keeps a script that has taken it over from
 * the server's files and processes.  Outside Linux there are just the limits on resources.
 */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#ifdef __linux__
#include <seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#endif

#include "confine.h"
#include "resp/script/channel.h"
#include "resp/script/message.h"

/* Beside Lua's memory there are the messages, cjson's buffers, and what malloc() wastes. */
#define ADDRESS_SPACE_BYTES ((rlim_t) 4 * SCRIPT_MEMORY_MB << 20)
#define STACK_BYTES ((rlim_t) 8 << 20)

/* Standard error is still the server's log. */
static void
require(bool succeeded, const char *action)
{
	if (succeeded)
		return;
	fprintf(stderr, "partmap-lua: could not %s: %s\n", action, strerror(errno));
	exit(EXIT_FAILURE);
}

static void
lower_limit(int resource, rlim_t most)
{
	struct rlimit limit;

	require(getrlimit(resource, &limit) == 0, "read a limit");
	limit.rlim_cur = limit.rlim_max = most < limit.rlim_max ? most : limit.rlim_max;
	require(setrlimit(resource, &limit) == 0, "set a limit");
}

/* PostgreSQL leaves many of its files open across exec(). */
static void
close_files_from(int first)
{
#ifdef SYS_close_range
	if (syscall(SYS_close_range, first, ~0U, 0) == 0)
		return;
#endif
	for (long file = sysconf(_SC_OPEN_MAX) - 1; file >= first; file--)
		close((int) file);
}

#ifdef __linux__

/* Has the kernel kill the process at any system call but these. */
static void
filter_system_calls(void)
{
	static const int harmless[] = {
		SCMP_SYS(brk),    SCMP_SYS(munmap),          SCMP_SYS(mremap),
		SCMP_SYS(getcpu), SCMP_SYS(clock_gettime),   SCMP_SYS(clock_gettime64),
		SCMP_SYS(close),  SCMP_SYS(restart_syscall), SCMP_SYS(exit_group)};
	static const int mapping[] = {SCMP_SYS(mmap), SCMP_SYS(mmap2)};
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_KILL_PROCESS);
	int result = filter != NULL ? 0 : -ENOSYS;

	for (size_t i = 0; result == 0 && i < sizeof(harmless) / sizeof(*harmless); i++)
		result = seccomp_rule_add(filter, SCMP_ACT_ALLOW, harmless[i], 0);
	for (size_t i = 0; result == 0 && i < sizeof(mapping) / sizeof(*mapping); i++)
		result = seccomp_rule_add(filter, SCMP_ACT_ALLOW, mapping[i], 2,
								  SCMP_A2(SCMP_CMP_EQ, PROT_READ | PROT_WRITE),
								  SCMP_A3(SCMP_CMP_EQ, MAP_PRIVATE | MAP_ANONYMOUS));
	if (result == 0)
		result = seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(read), 1,
								  SCMP_A0(SCMP_CMP_EQ, CHANNEL_BELL_IN));
	if (result == 0)
		result = seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(write), 1,
								  SCMP_A0(SCMP_CMP_EQ, CHANNEL_BELL_OUT));

	/* Some allocators give advice, and do without it. */
	if (result == 0)
		result = seccomp_rule_add(filter, SCMP_ACT_ERRNO(EPERM), SCMP_SYS(madvise), 0);
	if (result == 0)
		result = seccomp_load(filter);
	errno = -result;
	require(result == 0, "install a seccomp filter");
	seccomp_release(filter);
}

#endif

/* Leaves the process with no files but its two bells.  Exits if any step fails. */
void
confine(void)
{
	close_files_from(STDERR_FILENO + 1);
	require(chdir("/") == 0, "leave the data directory");
	lower_limit(RLIMIT_CORE, 0);
	lower_limit(RLIMIT_NPROC, 0);
	lower_limit(RLIMIT_STACK, STACK_BYTES);
	lower_limit(RLIMIT_NOFILE, 0);
#ifdef __linux__
	lower_limit(RLIMIT_AS, ADDRESS_SPACE_BYTES);
	require(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0, "ask to end with the worker");
	filter_system_calls();
#endif
	close(STDERR_FILENO);
}
