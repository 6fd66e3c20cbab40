"""What each sensor says and must be told. Nothing here opens a port, a radio or a clock."""
