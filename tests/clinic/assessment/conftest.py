from tests.support.browser import browser, page
from tests.support.dashboard import dashboard
from tests.support.lab import cli

__all__ = ["browser", "cli", "dashboard", "page"]
