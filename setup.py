"""Tags the wheel for the stable ABI. Everything else about the build is in pyproject.toml."""

import sysconfig

from setuptools import setup

# A free-threaded Python has no stable ABI. setuptools would refuse the tag and the install.
if sysconfig.get_config_var("Py_GIL_DISABLED"):
    setup()
else:
    setup(options={"bdist_wheel": {"py_limited_api": "cp311"}})
