"""From cells and their roles to the usable points of each image in each band."""
