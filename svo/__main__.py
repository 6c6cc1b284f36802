"""`python -m svo`."""

from svo.cli.main import main

raise SystemExit(main())
