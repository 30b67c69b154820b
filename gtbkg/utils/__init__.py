"""Arrays, dates, typed values, checks and processes: nothing here knows of the LAT."""
