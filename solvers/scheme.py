"""The path under which release 0.1.0 offered this module."""

from .stepping.scheme import *  # noqa: F403
