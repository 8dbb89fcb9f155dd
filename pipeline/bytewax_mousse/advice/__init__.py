"""Looks at the input and suggests settings. Nothing here affects the output."""
