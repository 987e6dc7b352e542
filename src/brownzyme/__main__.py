import sys

from brownzyme._cli.main import main

sys.exit(main())
