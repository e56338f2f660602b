"""Runs the benchmarks that are named, or all of them, and prints their ratios. Keep the machine otherwise idle."""

import subprocess
import sys

from ecofem.stack import one_thread, require_dolfinx


def main(names: list[str]) -> None:
    one_thread()
    require_dolfinx()
    import accuracy
    import convolution
    import ensembles
    import events
    import fitting
    import gradients
    import jobs
    import longrun
    import maps
    import movement
    import release
    import scaling
    import small
    import steps

    known = {
        benchmark.__name__: benchmark
        for benchmark in (
            *(small.lsoda, release.release),
            *(steps.imex, steps.dbdf2, steps.point),
            *(accuracy.spiral, accuracy.stiff, accuracy.splitting, accuracy.fractional, movement.taxis),
            *(scaling.size, scaling.riesz, scaling.cube),
            *(jobs.startup, jobs.demo, jobs.meshes, jobs.control, jobs.batch),
            ensembles.ensembles,
            *(maps.rasters, events.events, convolution.convolution, longrun.longrun),
            *(fitting.fitting, gradients.gradients),
        )
    }
    if unknown := set(names) - set(known):
        raise SystemExit(f"No benchmark is named {', '.join(unknown)}. There are: {', '.join(known)}")
    failed = []
    for name in names or known:
        try:
            for figure in known[name]():
                print(figure, flush=True)
        except (subprocess.CalledProcessError, SystemExit) as error:
            print(f"{name} failed: {error}", flush=True)
            failed.append(name)
    if failed:
        raise SystemExit(f"No figures from: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
