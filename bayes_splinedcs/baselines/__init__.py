"""The peers: rolling mean, CMEM, Kalman and ARMA."""
