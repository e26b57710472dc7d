"""Time delays between the images of gravitationally lensed quasars."""
