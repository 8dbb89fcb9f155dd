"""The calendar: what each feature usually does at this time of the day and the week."""
