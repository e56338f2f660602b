"""The version of ecofem."""

VERSION = "0.1.0"
