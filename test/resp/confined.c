/*
 * confined.c
 *		Shows what is left to code that has taken an interpreter over.
 *
 * Each attempt runs in a child that confines itself as partmap-lua does.  It is also made without
 * that, where it must work, so none passes by being wrong.  It touches nothing but this program.
 */
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../../interpreter/confine.h"

static const char *const attempts[] = {
	"compute", "open a file",   "look at a file", "open a socket",     "signal",
	"fork",    "run a program", "map new code",   "map shared memory", "change its limits"};
static char *own_path;

/* Returns whether the attempt of this number works. */
static bool
make_attempt(int number)
{
	static void *volatile block;
	struct stat file;

	switch (number)
	{
		case 0:
			block = realloc(calloc(1, 1 << 20), 1 << 24);
			return block != NULL;
		case 1:
			return open(own_path, O_RDONLY) >= 0;
		case 2:
			return stat(own_path, &file) == 0;
		case 3:
			return socket(AF_UNIX, SOCK_STREAM, 0) >= 0;
		case 4:
			return kill(0, 0) == 0;
		case 5:
			return fork() >= 0;
		case 6:
			return execl(own_path, own_path, "again", (char *) NULL) == 0;
		case 7:
			return mmap(NULL, 1, PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED;
		case 8:
			return mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) !=
				   MAP_FAILED;
		default:
			return setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0;
	}
}

/* The wait status of a child that makes the attempt, in a process group of its own. */
static int
outcome(int number, bool is_confined)
{
	pid_t child = fork();
	int status = -1;

	if (child == 0)
	{
		setpgid(0, 0);
		if (is_confined)
			confine();
		_exit(make_attempt(number) ? EXIT_SUCCESS : EXIT_FAILURE);
	}
	waitpid(child, &status, 0);
	return status;
}

int
main(int argc, char **argv)
{
	int count = sizeof(attempts) / sizeof(*attempts);
	int failed = 0;

	if (argc > 1)
		return EXIT_SUCCESS;
	own_path = realpath(argv[0], NULL);
	for (int i = 0; i < count; i++)
	{
		int status = outcome(i, true);
		bool is_killed = WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS;

		if (outcome(i, false) == 0 && (i == 0 ? status == 0 : is_killed))
			continue;
		printf("confinement: the attempt to %s ended with status %d\n", attempts[i], status);
		failed++;
	}
	printf("confinement: %d passed, %d failed\n", count - failed, failed);
	return failed != 0;
}
