"""The calendar: what each feature usually does at this time of the day and the week.

`clock` gives the local time, and the day is cut into slots. `history` keeps the least and the most
that a feature showed in each slot of the last three weeks, and `forecast` turns those into the
range to expect. `slots` follows the clock. `deviation` measures a value against the forecast, and
`centre` a mean of values. `activity` decides which entities get a calendar.
"""
