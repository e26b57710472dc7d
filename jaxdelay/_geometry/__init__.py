"""From the images' positions to a prediction of their arrival times."""
