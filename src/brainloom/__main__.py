import sys

from brainloom.cli import main

sys.exit(main())
