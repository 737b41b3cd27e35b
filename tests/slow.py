"""The mark of tests that take a minute or more, which would push the suite past a quarter of an hour."""

import os

import pytest

slow = pytest.mark.skipif("JXVA_SLOW_TESTS" not in os.environ, reason="takes a minute or more; set JXVA_SLOW_TESTS")
