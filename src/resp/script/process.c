/*
 * process.c
 *		A worker's interpreters: the processes of partmap-lua that run its scripts.
 *
 * Each role has its own, started when it is first needed.  So even a script that takes its
 * interpreter over sees no other role's scripts, and is never served with another's privileges.
 * Whatever goes wrong with an interpreter, it is killed, and the next script gets a new one.
 */
#include "postgres.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/ipc.h"

#include "resp/script/channel.h"
#include "resp/script/process.h"

#define PROGRAM "partmap-lua"

/* Each takes two of the worker's spare files.  With more roles, the longest unused one ends. */
#define MAX_INTERPRETERS 16

#define ERROR_NO_LUA                                                                               \
	"ERR partmap was installed without Lua: build it again with Lua 5.1, lua-cjson, lua-bitop "    \
	"and libseccomp, as docs/install.md says"
#define ERROR_NO_START "ERR the Lua interpreter could not be started: see the server's log"
#define ERROR_TIME "ERR the script has run out of time, and was stopped"
#define ERROR_STOPPING "ERR the Redis port is shutting down, and the script was stopped"
#define ERROR_MEMORY                                                                               \
	"OOM the script needs over " CppAsString2(SCRIPT_MEMORY_MB) " MB of memory, and was stopped"
#define ERROR_BUFFERS                                                                              \
	"OOM the script has passed more data than partmap.resp_buffer_memory allows, and was stopped"
#define ERROR_DIED "ERR the Lua interpreter has died, and the script was not finished"

struct Interpreter
{
	pid_t pid; /* 0 if there is none */
	Oid role;
	uint64 used_at; /* 0 if there is none */
	Channel channel;
};

static Interpreter interpreters[MAX_INTERPRETERS];

static void
close_file(int file)
{
	if (file >= 0)
		close(file);
}

/* Kills the process if it lives, frees all that the interpreter has, and returns how it ended. */
static int
stop(Interpreter *interpreter)
{
	int status = 0;

	if (interpreter->pid != 0)
	{
		kill(interpreter->pid, SIGKILL);
		while (waitpid(interpreter->pid, &status, 0) < 0 && errno == EINTR)
			;
	}
	if (interpreter->channel.mailbox != MAP_FAILED)
		munmap(interpreter->channel.mailbox, sizeof(Mailbox));
	close_file(interpreter->channel.bell_in);
	close_file(interpreter->channel.bell_out);
	*interpreter = (Interpreter){0};
	return status;
}

/* In a container an orphan would go to the postmaster, which might take its end for a crash. */
static void
stop_all(int code, Datum arg)
{
	for (int i = 0; i < MAX_INTERPRETERS; i++)
	{
		if (interpreters[i].pid != 0)
			(void) stop(&interpreters[i]);
	}
}

/* A file with no name, all of whose memory is there, so that no access can fault.  Or -1. */
static int
create_mailbox(void)
{
	static char zeroes[sizeof(Mailbox)];
	int file;

#ifdef __linux__
	file = memfd_create(PROGRAM, 0);
#else
	char name[] = "/tmp/" PROGRAM ".XXXXXX";

	if ((file = mkstemp(name)) >= 0)
		unlink(name);
#endif
	if (file < 0)
		return -1;
	errno = ENOSPC;
	if (write(file, zeroes, sizeof(zeroes)) == (ssize_t) sizeof(zeroes))
		return file;
	close(file);
	return -1;
}

/* Runs the program with these files, no environment and plain signals.  Returns 0, or an errno. */
static int
spawn(char *path, int bell_in, int bell_out, int mailbox, pid_t *pid)
{
	char *arguments[] = {path, MESSAGE_PROTOCOL, NULL};
	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	sigset_t none;
	sigset_t all;
	int result;

	sigemptyset(&none);
	sigfillset(&all);
	if ((result = posix_spawn_file_actions_init(&files)) != 0)
		return result;
	if ((result = posix_spawnattr_init(&attributes)) == 0)
	{
		posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
		posix_spawnattr_setsigmask(&attributes, &none);
		posix_spawnattr_setsigdefault(&attributes, &all);
		if (posix_spawn_file_actions_adddup2(&files, bell_in, CHANNEL_BELL_IN) != 0 ||
			posix_spawn_file_actions_adddup2(&files, bell_out, CHANNEL_BELL_OUT) != 0 ||
			posix_spawn_file_actions_adddup2(&files, mailbox, CHANNEL_MAILBOX) != 0)
			result = ENOMEM;
		else
			result = posix_spawn(pid, path, &files, &attributes, arguments, (char *[]){NULL});
		posix_spawnattr_destroy(&attributes);
	}
	posix_spawn_file_actions_destroy(&files);
	return result;
}

/* Starts a process for an interpreter that has none.  Returns NULL, or the client's error. */
static const char *
start(Interpreter *interpreter)
{
	static bool stops_at_exit;
	Channel *channel = &interpreter->channel;
	char path[MAXPGPATH + sizeof(PROGRAM)];
	int there[2] = {-1, -1};
	int back[2] = {-1, -1};
	int mailbox;
	int failure;
	pid_t pid = 0;

	snprintf(path, sizeof(path), "%s/%s", pkglib_path, PROGRAM);
	if (access(path, F_OK) != 0)
		return ERROR_NO_LUA;
	if (!stops_at_exit)
		on_proc_exit(stop_all, 0);
	stops_at_exit = true;

	channel->mailbox = MAP_FAILED;
	if ((mailbox = create_mailbox()) >= 0)
		channel->mailbox =
			mmap(NULL, sizeof(Mailbox), PROT_READ | PROT_WRITE, MAP_SHARED, mailbox, 0);
	if (channel->mailbox != MAP_FAILED && pipe(there) == 0 && pipe(back) == 0 &&
		pg_set_noblock(there[1]) && pg_set_noblock(back[0]))
		failure = spawn(path, there[0], back[1], mailbox, &pid);
	else
		failure = errno;
	close_file(mailbox);
	close_file(there[0]);
	close_file(back[1]);
	channel->side = SIDE_WORKER;
	channel->bell_out = there[1];
	channel->bell_in = back[0];

	if (failure == 0)
	{
		interpreter->pid = pid;
		return NULL;
	}
	(void) stop(interpreter);
	errno = failure;
	ereport(LOG, errmsg("could not start \"%s\": %m", path));
	return ERROR_NO_START;
}

/* Gives the dialogue its role's interpreter, or an error. */
static void
engage(Dialogue *dialogue)
{
	static uint64 uses;
	Interpreter *chosen = interpreters;

	for (int i = 0; i < MAX_INTERPRETERS && chosen->role != dialogue->role; i++)
	{
		if (interpreters[i].role == dialogue->role || interpreters[i].used_at < chosen->used_at)
			chosen = &interpreters[i];
	}
	if (chosen->pid != 0 && chosen->role != dialogue->role)
		(void) stop(chosen);
	if (chosen->pid == 0 && (dialogue->error = start(chosen)) != NULL)
		return;
	chosen->role = dialogue->role;
	chosen->used_at = ++uses;
	chosen->channel.must_give_up = dialogue->is_overdue;
	dialogue->interpreter = chosen;
}

static int
disengage(Dialogue *dialogue)
{
	Interpreter *interpreter = dialogue->interpreter;

	dialogue->interpreter = NULL;
	return stop(interpreter);
}

static ChannelStatus
round_trip(Dialogue *dialogue, const ByteBuffer *message)
{
	Channel *channel = &dialogue->interpreter->channel;
	ChannelStatus status = channel_send(channel, buffer_bytes(message));

	return status == CHANNEL_OK ? channel_receive(channel, true, &dialogue->incoming) : status;
}

/* Stops the interpreter, and tells the client and the log why. */
static void
fail(Dialogue *dialogue, ChannelStatus cause)
{
	int status = disengage(dialogue);

	if (ProcDiePending)
		dialogue->error = ERROR_STOPPING;
	else if (cause != CHANNEL_CLOSED)
		dialogue->error = cause == CHANNEL_GAVE_UP ? ERROR_TIME : ERROR_BUFFERS;
	else if (WIFEXITED(status) && WEXITSTATUS(status) == SCRIPT_EXIT_MEMORY)
		dialogue->error = ERROR_MEMORY;
	else
	{
		dialogue->error = ERROR_DIED;
		ereport(LOG, errmsg("a Lua interpreter of the Redis protocol has died"),
				WIFSIGNALED(status)
					? errdetail("It got the signal \"%s\".", pg_strsignal(WTERMSIG(status)))
					: errdetail("Its exit status was %d.", WEXITSTATUS(status)));
		return;
	}
	ereport(LOG, errmsg("stopped a Lua script of the Redis protocol"),
			errdetail_internal("%s", dialogue->error));
}

/*
 * Sends a message, and waits for the interpreter's, which lasts until the next exchange.  If it
 * returns false, the dialogue has an error and is over.
 */
bool
dialogue_exchange(Dialogue *dialogue, const ByteBuffer *message, Message *response)
{
	static char usual_memory[CHANNEL_PIECE_BYTES];
	bool is_first = dialogue->interpreter == NULL;
	ChannelStatus status;

	Assert(dialogue->error == NULL);
	if (is_first)
		engage(dialogue);
	if (dialogue->error != NULL)
		return false;
	buffer_borrow(&dialogue->incoming, usual_memory, sizeof(usual_memory));
	if (message->refused)
		status = CHANNEL_NO_ROOM;
	else
		status = dialogue->is_overdue() ? CHANNEL_GAVE_UP : round_trip(dialogue, message);

	/* One that died while it was idle costs no script anything. */
	if (status == CHANNEL_CLOSED && is_first &&
		atomic_load(&dialogue->interpreter->channel.mailbox->is_unread))
	{
		(void) disengage(dialogue);
		engage(dialogue);
		if (dialogue->error != NULL)
			return false;
		status = round_trip(dialogue, message);
	}

	if (status != CHANNEL_OK)
		fail(dialogue, status);
	else if (!message_open(buffer_bytes(&dialogue->incoming), response))
		dialogue_break_off(dialogue);
	return dialogue->error == NULL;
}

/* Stops an interpreter that has sent nonsense, or whose script cannot be finished. */
void
dialogue_break_off(Dialogue *dialogue)
{
	if (dialogue->interpreter != NULL)
		fail(dialogue, CHANNEL_CLOSED);
}

/* Frees what the dialogue holds.  Unless it was broken off, the interpreter must be idle. */
void
dialogue_end(Dialogue *dialogue)
{
	buffer_free(&dialogue->incoming);
	dialogue->interpreter = NULL;
}
