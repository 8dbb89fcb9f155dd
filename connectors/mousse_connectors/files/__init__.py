"""Files in and out. Every reader streams, so memory does not grow with the length of a file.

`reading` opens a file and picks its reader: `columnar`, `records` or `delimited`. A text table
passes through `source` (bytes), `text` (lines), `header` (names), `cells` (numbers) and `dates`.
"""
