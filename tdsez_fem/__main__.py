"""`python -m tdsez_fem` is the command `tdsez-fem`."""

from .cli import main

raise SystemExit(main())
