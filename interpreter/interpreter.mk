# partmap-lua, the program that runs the Redis port's scripts.  It is installed beside the library,
# and left out if Lua is not found.
#
#   make WITH_LUA=no                            leaves it out in any case
#   make LUA_CFLAGS=-I... LUA_LIBS='-llua ...'  names Lua 5.1, cjson, bitop and libseccomp by hand

ifdef PGXS
LUA_PACKAGES = lua5.1 lua5.1-cjson lua5.1-bitop $(if $(filter linux,$(PORTNAME)),libseccomp)
LUA_CFLAGS := $(patsubst -I%,-isystem %,$(shell pkg-config --cflags $(LUA_PACKAGES) 2>/dev/null))
LUA_LIBS := $(shell pkg-config --libs $(LUA_PACKAGES) 2>/dev/null)
WITH_LUA = $(if $(LUA_LIBS),yes,no)

INTERPRETER = interpreter/partmap-lua
INTERPRETER_SOURCES = $(wildcard interpreter/*.c) $(addprefix src/resp/, \
	script/channel.c script/message.c wire/buffer.c wire/slice.c wire/reply.c)

.PHONY: install-interpreter uninstall-interpreter clean-interpreter

ifeq ($(WITH_LUA),yes)
all: $(INTERPRETER)

$(INTERPRETER): $(INTERPRETER_SOURCES) $(wildcard interpreter/*.h src/resp/script/*.h src/resp/wire/*.h)
	$(CC) $(CFLAGS) $(CPPFLAGS) $(LUA_CFLAGS) $(INTERPRETER_SOURCES) $(LDFLAGS) $(LUA_LIBS) -lm -o $@

install-interpreter: $(INTERPRETER) installdirs
	$(INSTALL_PROGRAM) $(INTERPRETER) '$(DESTDIR)$(pkglibdir)/'
else
install-interpreter:
	@echo 'Built without Lua, so the Redis port will run no scripts: see docs/install.md.'
endif

install: install-interpreter
uninstall: uninstall-interpreter
clean: clean-interpreter

uninstall-interpreter:
	rm -f '$(DESTDIR)$(pkglibdir)/partmap-lua'

clean-interpreter:
	rm -f $(INTERPRETER)
endif
