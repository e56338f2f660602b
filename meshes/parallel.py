"""The path under which release 0.1.0 offered this module."""

from ecofem.core.parallel import *  # noqa: F403
from ecofem.core.parallel import collective_errors as together  # noqa: F401
