# From the top of the checkout: docker build -f packaging/Dockerfile -t postgres-partmap .
ARG POSTGRES=18

FROM postgres:$POSTGRES AS build
RUN apt-get update && apt-get install -y --no-install-recommends \
    gcc libc6-dev libssl-dev libxxhash-dev make "postgresql-server-dev-$PG_MAJOR" \
    pkg-config liblua5.1-0-dev lua-cjson-dev lua-bitop-dev libseccomp-dev
COPY . /partmap
RUN make -C /partmap clean && make -C /partmap install DESTDIR=/staged

FROM postgres:$POSTGRES
RUN apt-get update && apt-get install -y --no-install-recommends \
    liblua5.1-0 lua-cjson lua-bitop libseccomp2 && rm -rf /var/lib/apt/lists/*
COPY --from=build /staged/ /
