"""Tests of what was counted: rates, shares of categories, amounts, and the number of events.

A bucket's vector has forgotten how many events it held, and these tests have not. They run after
the detector, and keep incidents of their own. Start at `stage.py`, and then `layout.py`.
"""
