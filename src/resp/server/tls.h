/*
 * tls.h
 *		TLS on sockets that never block, with the server's certificate.
 */
#ifndef PARTMAP_RESP_SERVER_TLS_H
#define PARTMAP_RESP_SERVER_TLS_H

/* A read must offer this much room, so that nothing stays behind where the poller cannot see it. */
#define TLS_RECORD_BYTES 16384

typedef struct ssl_st Tls;

/* What a read or a write gives in place of a number of bytes. */
#define IO_ENDED 0
#define IO_BROKEN (-1)
#define IO_WANTS_READ (-2)
#define IO_WANTS_WRITE (-3)

extern void tls_configure(void);
extern Tls *tls_begin(int socket);
extern bool tls_in_handshake(const Tls *tls);
extern ssize_t tls_read(Tls *tls, char *data, size_t room);
extern ssize_t tls_write(Tls *tls, const char *data, size_t len);
extern void tls_end(Tls *tls);

#endif
