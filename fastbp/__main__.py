import sys

from fastbp._cli.main import main

sys.exit(main())
