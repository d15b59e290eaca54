"""`cftwlas simulate --radio`: the simulated run, spoken on a pseudo-terminal."""

import shlex
from contextlib import suppress
from pathlib import Path

from cftwlas.cli.progress import say
from cftwlas.radios.formats import Format
from cftwlas.simulation.radios.pseudo_terminal import PseudoRadio
from cftwlas.simulation.radios.run import RadioSimulation


def play(simulation: RadioSimulation, form: Format, folder: Path) -> None:
    """Until the run ends, or Ctrl-C."""
    with suppress(KeyboardInterrupt), PseudoRadio(folder / "port", form) as radio:
        port, parameters = (
            shlex.quote(str(folder.absolute() / name)) for name in ("port", "parameters.yaml")
        )
        say(
            f"a {form.name} radio is on {port}, and starts when it is first read. Try one of:\n"
            f"  ros2 launch cftwlas_ros radio.launch.py port:={port} params_file:={parameters}\n"
            f"  cftwlas record {port} --config {parameters} --out recorded.csv"
        )
        radio.play(simulation.output())
