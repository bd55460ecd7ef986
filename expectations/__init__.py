"""The Great Expectations suites, and the findings that they yield."""

import os

os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
