"""What each launch file starts, worked out from its arguments. `launching` hands that to launch.

Nothing here imports launch, so the tests start the same processes where ROS is incomplete.
"""

import difflib
import logging
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import yaml

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.antennas import read_antennas
from cftwlas.files.bags.location import split_topic
from cftwlas.files.documents import read_document
from cftwlas.files.parameter_sections import read_sections
from cftwlas.files.parameters import read_node, read_parameters, resolve_path, write_parameters
from cftwlas.files.playback import SHARED_SETTINGS
from cftwlas.robot.frames import Planar
from cftwlas.settings import PATHS, SPECS, Settings, Spec, coerce
from cftwlas.sources import DEFAULTS, OPTIONS, live_source
from cftwlas.view import LISTEN
from cftwlas_ros import nav2_files
from cftwlas_ros.ekf_file import read_ekf_file

PACKAGE = "cftwlas_ros"
NAMESPACE = "uwb"

# The EKF's gate, by how many values of a pose it fuses: √χ² that a right pose passes 99.9 %.
GATES = {2: 3.72, 3: 4.03, 4: 4.30}
YAW = 5  # its place in robot_localization's state

# How long a replay waits for the localizer, which is sure to come, if slowly on a small board.
_PATIENCE_S = 120.0
# Nav2 aborts its goal once map -> odom is late by this, and drives on for as long when it is lost.
_NAV2_TOLERANCE_S = 0.5

# The topics in resource/cftwlas.rviz, which names them under /uwb.
RVIZ_TOPICS = ("markers", "odometry", "robot_pose", "odometry/filtered", "truth/odometry")

# An argument this like one of ours is a slip; others may belong to a file that includes ours.
_SLIP_LIKENESS = 0.75
_BOOL = Spec("bool", "")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_NAME_RULE = "ROS takes only letters, digits and _, and no digit first"


@dataclass(frozen=True)
class Argument:
    help: str
    default: str | None = ""  # None: it must be given


@dataclass(frozen=True)
class Process:
    """A node to start in the launch's namespace, or another package's launch file."""

    package: str
    executable: str
    name: str
    parameter_files: tuple[Path, ...] = ()
    remappings: Mapping[str, str] = field(default_factory=dict)
    arguments: tuple[str, ...] = ()
    ends_launch: bool = False  # all stop when it does
    respawn: bool = False
    # For a launch file. It is called only once the package is known to be installed.
    launch_arguments: Callable[[], Mapping[str, str]] | None = None


class Launch:
    """One launch: its arguments, the settings they add up to, and a folder for parameter files."""

    def __init__(self, arguments: Mapping[str, str], folder: Path) -> None:
        self.arguments, self.folder = arguments, folder
        self.values: dict[str, object] = {}
        self.remappings: dict[str, str] = {}  # of the localizer's topics
        if scenario := arguments.get("scenario"):
            from cftwlas.simulation import load_scenario
            from cftwlas.simulation.export import write_site

            self.values |= read_parameters(write_site(load_scenario(scenario), folder))
        node = _full_name(arguments)
        sim_time: object = arguments.get("use_sim_time", "log" in arguments)
        if file := arguments["params_file"]:
            path = resolve_path(file)
            self.values |= read_parameters(path, node)
            if sim_time == "":
                sim_time = read_node(path, node).get("use_sim_time", "")
        self.values |= {name: arguments[name] for name in SPECS if arguments[name]}
        if not self.values.get("anchors"):
            raise InputError("no anchor file: give anchors:=FILE, or a params_file that names one")
        # The node would read a relative path against our parameter file.
        for name in filter(self.values.get, PATHS):
            self.values[name] = str(resolve_path(str(self.values[name])).absolute())
        # Checked here too, so that a mistake starts nothing. The node names misspelt settings.
        self.settings = Settings().updated({n: v for n, v in self.values.items() if n in SPECS})
        self.anchors = read_anchors(self.settings.anchors)
        self.antennas = read_antennas(self.settings.antennas) if self.settings.antennas else {}
        # Where nobody says, it is not written, and so a SetParameter around us still counts.
        self.sim_time = None if sim_time == "" else coerce("use_sim_time", _BOOL, sim_time)

    def flag(self, name: str) -> bool:
        return bool(coerce(name, _BOOL, self.arguments[name]))

    def given(self, *names: str) -> dict[str, object]:
        return {name: self.arguments[name] for name in names if self.arguments.get(name)}

    def file(self, name: str, values: Mapping[str, object]) -> Path:
        path = self.folder / f"{name}.yaml"
        write_parameters(path, {**values, "use_sim_time": self.sim_time})
        return path

    def source(self, node: str, values: Mapping[str, object]) -> Process:
        """One of our nodes that feed the localizer. RViz is worth keeping after its last word."""
        ends = node != "driver" and not self.flag("rviz")
        return Process(PACKAGE, node, node, (self.file(node, values),), ends_launch=ends)


def _full_name(arguments: Mapping[str, str]) -> str:
    namespace, name = arguments["namespace"].strip("/"), arguments["node_name"]
    if namespace and not all(map(_NAME.fullmatch, namespace.split("/"))):
        raise InputError(f"namespace '{namespace}': {_NAME_RULE}, with / between names")
    if not _NAME.fullmatch(name):
        raise InputError(f"node_name '{name}': {_NAME_RULE}")
    return f"/{namespace}/{name}" if namespace else f"/{name}"


def installed(path: str) -> Path:
    return resolve_path(f"package://{PACKAGE}/{path}")


def localizer(launch: Launch) -> list[Process]:
    name = launch.arguments["node_name"]
    # RViz knows its fixed frame only from a transform that names it.
    shown = {"publish_tf": True} if launch.flag("rviz") else {}
    processes = []
    for worker in _workers(launch):
        suffix, several = f"_{worker}" if worker else "", launch.settings.workers > 1
        values = shown | launch.values | ({"worker": worker} if several else {})
        files = (launch.file(f"localizer{suffix}", values),)
        process = Process(PACKAGE, "localizer", name + suffix, files, launch.remappings)
        processes.append(replace(process, respawn=several))
    if launch.flag("web"):
        values = launch.given("listen", "map")
        if "map" in values:
            values["map"] = str(resolve_path(launch.arguments["map"]).absolute())
        processes.append(Process(PACKAGE, "web", "web", (launch.file("web", values),)))
    if launch.flag("rviz"):
        layout = ("-d", str(installed("resource/cftwlas.rviz")), "-f", launch.settings.frame_id)
        topics = {f"/uwb/{topic}": topic for topic in RVIZ_TOPICS}
        topics["/uwb/set_pose"] = launch.remappings.get("initialpose", "set_pose")
        processes += [Process("rviz2", "rviz2", "rviz", (launch.file("rviz", {}),), topics, layout)]
    return processes


def _workers(launch: Launch) -> list[int]:
    """Those that run on this machine."""
    count = launch.settings.workers
    spec = Spec("int", "", bounds=(0, count - 1))
    given = launch.arguments["local_workers"] or str(launch.values.get("worker", ""))
    words = re.findall(r"[^\s,\[\]]+", given)
    return sorted({coerce("a worker's number", spec, word) for word in words} or range(count))


def simulation(launch: Launch, **more: object) -> list[Process]:
    values = launch.given("scenario", "seed", "duration") | more
    values["frame_id"] = launch.settings.frame_id
    if (path := resolve_path(launch.arguments["scenario"])).is_file():
        values["scenario"] = str(path.absolute())
    return [*localizer(launch), launch.source("simulator", values)]


def replay(launch: Launch) -> list[Process]:
    log = resolve_path(launch.arguments["log"]).absolute()
    if not split_topic(log)[0].exists():
        raise InputError(f"{log}: no such log or bag")
    values = {"log": str(log), "wait": _PATIENCE_S}
    values |= {name: getattr(launch.settings, name) for name in SHARED_SETTINGS}
    return [*localizer(launch), launch.source("replay", values | launch.given("rate"))]


def radio(launch: Launch) -> list[Process]:
    shared = {name: value for name, value in launch.values.items() if name in OPTIONS}
    values = shared | launch.given(*_RADIO)
    # Checked here too, so that a mistake starts nothing. This opens no port.
    live_source({name: coerce(name, OPTIONS[name], v) for name, v in (DEFAULTS | values).items()})
    return [*localizer(launch), launch.source("driver", values)]


def robot(launch: Launch, **simulated: object) -> list[Process]:
    arguments = launch.arguments
    launch.values = {"fuse_odometry": True, "tf_broadcast": True} | launch.values
    launch.remappings["initialpose"] = arguments["initialpose_topic"]
    if not arguments["scenario"]:
        launch.remappings |= {"odom": arguments["odom_topic"], "imu": arguments["imu_topic"]}
    lasting = ("localizer", "driver")
    return [
        replace(one, respawn=one.executable in lasting) for one in _on_a_robot(launch, **simulated)
    ]


def nav2(launch: Launch) -> list[Process]:
    arguments, name = launch.arguments, launch.arguments["node_name"]
    launch.values = {"transform_tolerance": _NAV2_TOLERANCE_S} | launch.values
    launch.remappings["robot_pose"] = "amcl_pose"
    if arguments["scenario"]:
        launch.values.setdefault("initial_pose", _start_of(arguments["scenario"], launch.settings))
    if arguments["map"]:
        floor = resolve_path(arguments["map"]).absolute()
        read_document(floor, "a map")  # or the map server would wait in silence
    else:
        floor = nav2_files.write_empty_map(launch.folder, launch.anchors, launch.settings)
    served = {"yaml_filename": str(floor), "frame_id": launch.settings.frame_id}
    managed = {"autostart": True, "node_names": ["map_server", name]}
    manager = "lifecycle_manager_localization"  # which RViz's panel asks
    processes = [
        *robot(launch, steered=True),
        Process("nav2_map_server", "map_server", "map_server", (launch.file("served", served),)),
        Process(
            "nav2_lifecycle_manager", "lifecycle_manager", manager, (launch.file(manager, managed),)
        ),
        _navigation(launch),
    ]
    own_tree = {"/tf": "tf", "/tf_static": "tf_static"}
    return [replace(one, remappings={**one.remappings, **own_tree}) for one in processes]


def _navigation(launch: Launch) -> Process:
    arguments, path = launch.arguments, launch.folder / "nav2_params.yaml"
    if own := arguments["nav2_params_file"] and resolve_path(arguments["nav2_params_file"]):
        read_sections(own)  # says what is wrong with it

    def launch_arguments() -> dict[str, str]:
        odom_topic = "odom" if arguments["scenario"] else arguments["odom_topic"]
        values = (
            yaml.safe_load(own.read_bytes())
            if own
            else nav2_files.default_parameters(launch.settings, odom_topic)
        )
        # Nav2 is not told of the namespace, since its releases differ in whether they enter it.
        namespace = arguments["namespace"].strip("/")
        path.write_text(yaml.safe_dump({namespace: values} if namespace else values), "utf-8")
        return {"params_file": str(path), "use_sim_time": str(bool(launch.sim_time))}

    return Process(
        "nav2_bringup", "navigation_launch.py", "nav2", launch_arguments=launch_arguments
    )


def _start_of(scenario: str, settings: Settings) -> list[float]:
    """Where a simulated robot is docked, in `frame_id`."""
    from cftwlas.simulation import simulate

    run, (x, y, *_, yaw) = simulate(scenario), settings.site_pose
    state = run.robot(run.tags[0], run.start_ns)
    return list(Planar(x, y, yaw).then(Planar(*state.position[:2], state.heading)))


def fusion(launch: Launch) -> list[Process]:
    arguments, settings = launch.arguments, launch.settings
    if not (settings.tag_id or launch.antennas):
        raise InputError("give tag_id:=ID, this robot's tag, or the EKF may follow another robot")
    launch.values["tf_broadcast"] = False  # the EKF's job here, whatever the parameter file says
    launch.remappings["heading"] = "odometry/filtered"
    topics = {"wheel/odometry": arguments["odom_topic"], "imu/data": arguments["imu_topic"]}
    return [*_on_a_robot(launch), _ekf(launch, {} if arguments["scenario"] else topics)]


def _on_a_robot(launch: Launch, **simulated: object) -> list[Process]:
    """The localizer, with the simulated robot or with the driver if either is asked for."""
    arguments, settings = launch.arguments, launch.settings
    frames = {"base_frame_id": settings.base_frame_id, "odom_frame_id": settings.odom_frame_id}
    if len({settings.frame_id, *frames.values()}) < 3:
        raise InputError("frame_id, odom_frame_id and base_frame_id must be three different frames")
    if arguments["scenario"] and arguments["port"]:
        raise InputError("give either scenario or port, not both")
    if arguments["scenario"]:
        return simulation(launch, odometry=True, publish_tf=True, **frames, **simulated)
    return (radio if arguments["port"] else localizer)(launch)


def _ekf(launch: Launch, remappings: Mapping[str, str]) -> Process:
    settings = launch.settings
    files = [installed("config/ekf.yaml")]
    if not launch.flag("two_d_mode"):
        files.append(installed("config/ekf_3d.yaml"))
    values: dict[str, object] = {
        "map_frame": settings.frame_id,
        "world_frame": settings.frame_id,
        "odom_frame": settings.odom_frame_id,
        "base_link_frame": settings.base_frame_id,
    }
    if len(launch.antennas or settings.offsets()) > 1:
        fused = yaml.safe_load(files[-1].read_bytes())["/**"]["ros__parameters"]["pose0_config"]
        fused[YAW] = True
        values |= {"pose0_config": fused, "pose0_rejection_threshold": GATES[sum(fused)]}
    files.append(launch.file("ekf", values))
    if own := launch.arguments["ekf_file"]:
        namespace = _full_name(launch.arguments).rpartition("/")[0]
        files.append(launch.folder / "own_ekf.yaml")
        write_parameters(files[-1], read_ekf_file(resolve_path(own), namespace, settings.frame_id))
    return Process("robot_localization", "ekf_node", "ekf", tuple(files), remappings)


_COMMON = {
    "params_file": Argument("The localizer's parameter file; settings given here override it."),
    "namespace": Argument("Namespace of the nodes and their topics.", NAMESPACE),
    "node_name": Argument("The localizer's name, where several share a namespace.", "localizer"),
    "rviz": Argument("Open RViz.", "false"),
    "web": Argument("Serve the live page.", "false"),
    "listen": Argument("ADDRESS:PORT of that page; 0.0.0.0 opens it to the network.", LISTEN),
    "map": Argument("A Nav2 map.yaml."),
    "local_workers": Argument(
        "Which of the workers run on this machine, such as 2,3; empty is all."
    ),
}
_SIM_TIME = {"use_sim_time": Argument("Take the time from /clock; empty is as in params_file.")}
_RADIO = {
    "port": Argument(OPTIONS["port"].help, None),
    "format": Argument(f"What it speaks: {', '.join(OPTIONS['format'].choices)} (the default)."),
    **{name: Argument(OPTIONS[name].help) for name in ("pattern", "baud", "send")},
}
_SIMULATION = {
    "scenario": Argument("A name in config/scenarios, or a scenario file.", "warehouse"),
    "seed": Argument("Seed of the noise; empty is the scenario's."),
    "duration": Argument("Seconds until it stops; empty runs until Ctrl-C."),
}
_REPLAY = {
    "log": Argument("A rosbag2 folder, an .mcap file or a CSV log.", None),
    "rate": Argument("How many times faster than it was recorded.", "1"),
}
_ROBOT = {
    "odom_topic": Argument("The robot's wheel odometry (nav_msgs/Odometry).", "/odom"),
    "imu_topic": Argument("Its IMU (sensor_msgs/Imu), if it has one.", "/imu/data"),
    **_SIMULATION,
    "scenario": Argument("Simulate the radios and the robot with this scenario."),
    **{name: Argument(f"Starts the driver. {entry.help}") for name, entry in _RADIO.items()},
}
_HINTS = {"initialpose_topic": Argument("Where hints of the heading come.", "/initialpose")}
_NAV2 = {
    "namespace": Argument("The robot's namespace, which its transforms are in too."),
    "node_name": Argument("The localizer's name; Nav2's tools look for this one.", "amcl"),
    "odom_topic": replace(_ROBOT["odom_topic"], default="odom"),
    "imu_topic": replace(_ROBOT["imu_topic"], default="imu/data"),
    "initialpose_topic": replace(_HINTS["initialpose_topic"], default="initialpose"),
    "map": Argument("A Nav2 map.yaml; empty is free floor around the anchors."),
    "nav2_params_file": Argument("Nav2's parameters; empty is its own, for a robot with no lidar."),
}
_FUSION = {
    "tag_id": Argument("This robot's tag. Required, here or in params_file."),
    "two_d_mode": Argument("false also fuses z, and the IMU's roll and pitch.", "true"),
    "ekf_file": Argument("Parameters of robot_localization to lay over ours."),
}
_SETTINGS = {
    name: Argument(f"{spec.help} [{spec.unit}]" if spec.unit else spec.help)
    for name, spec in SPECS.items()
}

_LAUNCHES: dict[str, tuple[Callable[[Launch], list[Process]], dict[str, Argument]]] = {
    "localizer": (localizer, _SIM_TIME),
    "simulation": (simulation, _SIMULATION),
    "replay": (replay, _REPLAY),
    "radio": (radio, _RADIO),
    "robot": (robot, _ROBOT | _HINTS | _SIM_TIME),
    "nav2": (nav2, _ROBOT | _NAV2 | _SIM_TIME),
    "fusion": (fusion, _ROBOT | _FUSION | _SIM_TIME),
}


def declared(name: str) -> dict[str, Argument]:
    """The arguments of <name>.launch.py: its own, then those that all have."""
    if name not in _LAUNCHES:
        raise InputError(f"there is no launch '{name}'; there are {', '.join(_LAUNCHES)}")
    own = _LAUNCHES[name][1]
    return own | {key: entry for key, entry in (_COMMON | _SETTINGS).items() if key not in own}


def near_miss(key: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(key, known, n=1, cutoff=_SLIP_LIKENESS)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""


def plan(name: str, given: Mapping[str, str], folder: Path) -> list[Process]:
    """The processes of <name>.launch.py. Their parameter files are written to `folder`."""
    for key in given.keys() - declared(name).keys():
        if hint := near_miss(key, declared(name)):
            logging.getLogger("cftwlas").warning(f"unknown argument '{key}'{hint}")
    arguments = {key: given.get(key, entry.default or "") for key, entry in declared(name).items()}
    for key, entry in declared(name).items():
        if entry.default is None and not arguments[key]:
            raise InputError(f"give {key}:=…  {entry.help}")
    return _LAUNCHES[name][0](Launch(arguments, folder))
