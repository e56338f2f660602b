"""`python -m ecofem`."""

import sys

from .cli import main

sys.exit(main())
