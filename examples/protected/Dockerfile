# The context is a folder that holds the static binary. docs/how-to/protect-a-service.md has the commands.
FROM scratch
COPY protected /protected
USER 65532:65532
ENTRYPOINT ["/protected", "--http", ":8080", "--grpc", ":9090"]
