"""`python -m otgprel`."""

import sys

from otgprel.commands.main import main

sys.exit(main())
