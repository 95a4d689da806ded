import sys

from replay.benchmark.command import main

sys.exit(main())
