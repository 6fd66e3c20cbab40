"""The dashboard: pages, live feed, read API, and the guards around them."""
