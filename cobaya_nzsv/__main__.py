"""``python -m cobaya_nzsv`` is ``nzsv``."""

from .cli.main import main

raise SystemExit(main())
