"""Look-alikes of series and tables: a first guess at each part, corrected from trial runs."""
