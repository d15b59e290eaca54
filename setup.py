"""`pip install .` gives the library and its command. colcon ignores this file for CMakeLists.txt.

The nodes are left out, so that a pip install never hides the messages that colcon built.
"""

from setuptools import find_namespace_packages, find_packages, setup

# The scenarios are in config/, where ROS users look for them; installed, that is cftwlas/config/.
CONFIG = ["cftwlas.config", *(f"cftwlas.config.{sub}" for sub in find_namespace_packages("config"))]

setup(
    packages=[*find_packages(include=["cftwlas", "cftwlas.*"]), *CONFIG],
    package_dir={"cftwlas.config": "config"},
    package_data={"": ["py.typed", "*.yaml", "*.csv", "*.html", "*.css", "*.js"]},
)
