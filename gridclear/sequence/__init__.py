"""Clearings that follow one another: rolling windows, and real time after a day-ahead market."""
