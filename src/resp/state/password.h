/*
 * password.h
 *		The supervisor's half of a login.
 */
#ifndef PARTMAP_RESP_STATE_PASSWORD_H
#define PARTMAP_RESP_STATE_PASSWORD_H

#include "resp/state/shared.h"

extern bool password_answer(PasswordCheck *check);

#endif
