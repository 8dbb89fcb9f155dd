"""What each feature usually does, judged by its own history alone.

`level` is the home of a feature's expected value, and `spread` of its usual spread. `envelope`
holds its latest values, `peaks` its largest past episodes, `excursion` how long its bursts last,
and `cooldown` what has been reported. `row` says which features take part in a row, and `scaling`
standardises them. `update` is the order in which all these see a row.
"""
