import sys

from replay.command import main

sys.exit(main())
