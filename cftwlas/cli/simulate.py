"""`cftwlas simulate`: a scenario as an anchor file, a log, its truth and a parameter file."""

import argparse
import shlex
from contextlib import suppress
from pathlib import Path

from cftwlas.cli.arguments import RUN_FILES
from cftwlas.cli.progress import bar, say
from cftwlas.errors import InputError
from cftwlas.files.output import refuse_overwriting
from cftwlas.radios.formats import FORMATS
from cftwlas.simulation import Simulation, load_scenario
from cftwlas.simulation.export import (
    NETWORK_LOG,
    ROBOT_FILES,
    has_network_log,
    write_bag,
    write_run,
)
from cftwlas.simulation.radios.run import RadioSimulation
from cftwlas.simulation.scenario import ONE_WAY_OUTPUTS


def run(args: argparse.Namespace) -> int:
    given = {"seed": args.seed, "duration": args.duration}
    scenario = load_scenario(args.scenario, **{k: v for k, v in given.items() if v is not None})
    out = Path(args.out)
    simulation = RadioSimulation(scenario, args.radio) if args.radio else Simulation(scenario)
    if args.radio and (output := simulation.scenario.radio.output) in ONE_WAY_OUTPUTS:
        raise InputError(f"--radio {args.radio} plays ranges and exchanges, not {output}")
    logs = ["log.csv", *[NETWORK_LOG] * has_network_log(simulation.scenario)]
    for name in (*RUN_FILES, *logs, *(ROBOT_FILES if scenario.odometry else ())):
        refuse_overwriting(out / name, *scenario.sources)

    with bar("simulating") as done:
        answers = write_run(simulation, out, done)
    if args.bag:
        with bar("writing the bag") as done:
            write_bag(simulation, out / "bag", done)

    say(f"wrote {answers:,} answers over {scenario.duration:g} s to {out}")
    if answers and isinstance(simulation, RadioSimulation):
        _play(simulation, args.radio, out.absolute())
    elif answers:
        *paths, truth, parameters = (
            shlex.quote(str(out / name)) for name in (*logs, *RUN_FILES[2:])
        )
        say(f"next: cftwlas solve {' '.join(paths)} --config {parameters} --truth {truth}")
    else:
        say("warning: no anchor answered; check the duration, radio.max_range and the faults")
    return 0


def _play(simulation: RadioSimulation, name: str, folder: Path) -> None:
    """Until the run ends, or Ctrl-C."""
    from cftwlas.simulation.radios.pseudo_terminal import PseudoRadio  # not on Windows

    port, config = (shlex.quote(str(folder / file)) for file in ("port", "parameters.yaml"))
    with suppress(KeyboardInterrupt), PseudoRadio(folder / "port", FORMATS[name]) as radio:
        say(
            f"a {name} radio is on {port}, and starts when it is first read. Try one of:\n"
            f"  ros2 launch cftwlas_ros radio.launch.py port:={port} params_file:={config}\n"
            f"  cftwlas record {port} --config {config} --out recorded.csv"
        )
        radio.play(simulation.output())
