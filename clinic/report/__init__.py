"""Reports: one layout for printable pages and for the terminal, and the plots in them."""
