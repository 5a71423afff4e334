"""The test of whole groups: does today differ more than days usually do? Start with `engine.py`.

Glossary
    group     Rows that belong together, such as a day's. Groups are exchangeable, and rows not.
    measure   One number about a group's rows, such as a column's median or its missing fraction.
    profile   All the measures of one group. It depends on that group's rows alone.
    subject   What a finding is about: a column, its relations, the row count or repeated rows.
    gap       How far a measure lies from that of the nearest other groups, in units of its spread.
    severity  The batch's score over that of the most unusual reference group.

Nothing is fitted to the reference. Scales and whitening come from all the profiles, the batch's
among them, and treat each alike. That symmetry is what makes the p-value exact.
"""
