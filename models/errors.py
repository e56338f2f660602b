"""The path under which release 0.1.0 offered this module."""

from ecofem.core.errors import *  # noqa: F403
