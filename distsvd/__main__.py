import sys

from distsvd.cli import main

sys.exit(main())
