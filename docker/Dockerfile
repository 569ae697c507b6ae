# The CUDA image and the CPU image. Neither has ever been built.
#
#   docker build -f docker/Dockerfile --target cuda -t dingo:cuda .
#   docker build -f docker/Dockerfile --target cpu -t dingo:cpu --build-arg DINGO_TORCH_INDEX=URL .
#
# URL is the index that PyTorch's install page gives for CPU builds.

FROM debian:12-slim AS source
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates \
 && rm -rf /var/lib/apt/lists/*
# Outside /root, so that the image also runs under --user.
ENV XDG_CACHE_HOME=/opt/cache CCACHE_DISABLE=1 PATH=/opt/dingo/build/bin:$PATH
COPY . /opt/dingo
WORKDIR /data
ENTRYPOINT ["dingo"]
CMD ["--help"]

FROM source AS cpu
ARG DINGO_TORCH_INDEX
RUN /opt/dingo/scripts/setup --cpu --build && rm -rf /var/lib/apt/lists/*
ENV XDG_CACHE_HOME=/data/.cache

# The torch wheel brings the CUDA libraries and NCCL, and `docker run --gpus all` the driver.
FROM source AS cuda
RUN /opt/dingo/scripts/setup --cuda --build -- -DDINGO_REQUIRE_NCCL=ON \
 && rm -rf /var/lib/apt/lists/*
ENV XDG_CACHE_HOME=/data/.cache NVIDIA_DRIVER_CAPABILITIES=compute,utility
