# Runs the lake on two ranks, with results in out/lake under the folder DATA (default: the repository).
#
#   RUN_AS=$(id -u):$(id -g) docker compose -f docker/compose.yaml run --rm ecofem [COMMAND]
services:
  ecofem:
    image: ecofem
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: mpirun -n ${RANKS:-2} ecofem run ${CASE:-lake} --resume
    user: ${RUN_AS:-1000:1000}
    volumes:
      - ${DATA:-..}:/data
    # Ranks talk through shared memory, of which a container has 64 MB by default.
    shm_size: 1gb
    # Time to finish a step and write the checkpoint.
    stop_grace_period: 2m
