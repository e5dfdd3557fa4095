"""The journal: an SQLite file that keeps each point and value as it arrives.

==========  ====================================================================
`contents`  the format, and reading it
`points`    how a point is packed against earlier ones
`identity`  whether a journal belongs to this problem and this function
`run_file`  one run at a time, and a place for rows that the database cannot take
`database`  getting rows onto the disk
`writer`    `Journal`, which a run writes through
`replay`    which stored value answers which probe
`drift`     when two points are the same but for rounding
`reader`    `read_journal`
==========  ====================================================================
"""

from cspsa.blackbox.journal.contents import JournalError

__all__ = ["JournalError"]
