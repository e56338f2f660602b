"""The path under which release 0.1.0 offered this module."""

from .stepping.notation import *  # noqa: F403
