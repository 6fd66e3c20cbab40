"""What the belts have sent, who wore them, and the figures that follow from it."""
