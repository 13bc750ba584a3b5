"""`Estimate`, the one covariance, and all that follows. Other layers go through `build`."""
