# From the project's root: docker build -f docker/Dockerfile -t swoop .
ARG BUILD_IMAGE=rust:1-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates g++ python3-venv
WORKDIR /src
COPY scripts/requirements-cuda.txt .
RUN python3 -m venv /opt/tools && /opt/tools/bin/pip install --quiet --requirement requirements-cuda.txt \
    && ln -s /opt/tools/lib/python3*/site-packages/nvidia/cu13 /opt/cuda
COPY . .
RUN CUDA_HOME=/opt/cuda SWOOP_REQUIRE_KERNELS=1 cargo build --release --locked

# The kernels are inside the binary, and NVIDIA's runtime mounts the driver, so no CUDA image is needed.
FROM ${RUNTIME_IMAGE}
COPY --from=build /src/target/release/swoop /usr/local/bin/swoop
# For a server or a broker whose certificate a public authority has signed.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY LICENSE /usr/share/doc/swoop/
# NVIDIA_VISIBLE_DEVICES is left to whoever grants GPUs. Set here, it would give a pod GPUs that it did not ask for.
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility SWOOP_LISTEN=0.0.0.0:50051
USER 65532:65532
WORKDIR /data
EXPOSE 50051
HEALTHCHECK --interval=10s --timeout=15s --start-period=5m CMD ["swoop", "health"]
ENTRYPOINT ["swoop"]
CMD ["serve"]
