"""Reading what is known ahead and may drive volume: events, regressors and special days."""
