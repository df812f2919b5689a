"""``python -m cobaya_nzsv`` is ``nzsv``. It is also how ceci starts our stage of RAIL."""

import sys

from .cli.main import main

if sys.argv[1:2] == ["NzsvSummarizer"]:
    from .rail import NzsvSummarizer

    raise SystemExit(NzsvSummarizer.main())
raise SystemExit(main())
