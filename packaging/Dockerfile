# From the top of the checkout: docker build -f packaging/Dockerfile -t postgres-partmap .
ARG POSTGRES=18

FROM postgres:$POSTGRES AS build
RUN apt-get update && apt-get install -y --no-install-recommends \
    gcc libc6-dev libssl-dev libxxhash-dev make "postgresql-server-dev-$PG_MAJOR"
COPY . /partmap
RUN make -C /partmap clean && make -C /partmap install DESTDIR=/staged

FROM postgres:$POSTGRES
COPY --from=build /staged/ /
