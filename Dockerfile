# An image that takes the place of the official Redis one: see docs/install.md.
ARG BUILDER=docker.io/library/rust:1.95-bookworm
ARG BASE=docker.io/library/debian:bookworm-slim

FROM $BUILDER AS build
WORKDIR /source
COPY . .
RUN cargo run --locked --package xtask -- dist --no-deb \
    && mkdir /prefix \
    && tar -xf target/dist/*.tar.gz -C /prefix --strip-components 1

FROM $BASE
# These IDs are the official image's, so its volumes need no change.
RUN groupadd --system --gid 999 redis \
    && useradd --system --uid 999 --gid redis redis \
    && install -d -o redis -g redis /data
COPY --from=build /prefix/bin /usr/local/bin
COPY --from=build /prefix/share/doc /usr/local/share/doc
COPY packaging/docker-entrypoint.sh /usr/local/bin/
RUN cd /usr/local/bin \
    && ln -s redis-cli-rs redis-cli \
    && for name in redis-server redis-check-rdb redis-check-aof; do ln -s redis-server-rs $name; done

# As in the official image, other containers may connect without a password.
ENV REDIS_SERVER_RS_DEFAULTS="protected-mode no"
VOLUME /data
WORKDIR /data
EXPOSE 6379
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]
