"""Ways out for people: the summary, its notes and tables, and the plots."""
