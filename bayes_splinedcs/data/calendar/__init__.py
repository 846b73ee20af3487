"""Trading hours and days: when each date opens and closes, by a calendar or by the user."""
