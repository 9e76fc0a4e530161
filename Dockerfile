# Any image with a recent enough "go" on its PATH will do. It needs no shell.
ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
# This makes the empty directory that becomes /data.
WORKDIR /out/volume/data
WORKDIR /src
COPY . .
ENV CGO_ENABLED=0
RUN ["go", "build", "-trimpath", "-buildvcs=false", "-o", "/out/copse", "./cmd/copse"]

FROM scratch
COPY --from=build /out/copse /usr/local/bin/copse
# A new volume takes its owner from the directory that it covers.
COPY --from=build --chown=65532:65532 /out/volume/ /
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 6379 7379
HEALTHCHECK --interval=5s --timeout=5s --start-period=1m CMD ["copse", "cluster", "health", "--timeout", "4s"]
ENTRYPOINT ["copse"]
CMD ["--dir", "/data", "--bind", "* -::*"]
