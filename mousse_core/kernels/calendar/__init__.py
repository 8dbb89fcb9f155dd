"""What each feature usually does at this time of the day and the week.

The day is cut into slots. `layout` keeps the least and the most that a feature showed in each slot
of the last three weeks, and `forecast` turns those into the range to expect. `slots` follows the
clock: it files each slot away, and keeps the proof that the forecast is worth having. `departure`
scores a row against it.
"""
