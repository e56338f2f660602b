"""Whether a case may run code and write files outside its results. Only whoever starts the run can allow that."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

HOW_TO_TRUST = "If you trust this case, start it with --trust, or with ECOFEM_TRUST=1 in the environment"
_flags: list[bool] = []


def is_trusted() -> bool:
    return any(_flags) or os.environ.get("ECOFEM_TRUST") == "1"


@contextmanager
def trusting(flag: bool) -> Iterator[None]:
    _flags.append(flag)
    try:
        yield
    finally:
        _flags.pop()
